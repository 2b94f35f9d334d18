/** Finds out what listens at an address that does not answer as a coordinator. It sends no credential. */
import { get as getPlain, type IncomingMessage } from "node:http";
import { get as getSecure } from "node:https";

const PROBE_MS = 1500;
const ADVICE = "--endpoint takes a coordinator's gRPC port, which is usually 7400";

function ask(get: typeof getSecure, url: string): Promise<IncomingMessage | undefined> {
  // The answer only chooses the words of an error, so the certificate does not matter.
  const options = {
    agent: false,
    rejectUnauthorized: false,
    signal: AbortSignal.timeout(PROBE_MS),
  };
  return new Promise((resolve) => {
    get(url, options, (response) => resolve(response.destroy())).on("error", () =>
      resolve(undefined),
    );
  });
}

/** Undefined unless it is one of regrow's HTTP ports. */
export async function describeWrongPort(address: string): Promise<string | undefined> {
  const response =
    (await ask(getPlain, `http://${address}/healthz`)) ??
    (await ask(getSecure, `https://${address}/healthz`));
  if (response?.headers["x-amz-request-id"])
    return `${address} is an S3 port, for S3 clients; ${ADVICE}`;
  if (response?.statusCode === 200)
    return `${address} is an HTTP port, such as that of the dashboard or the metrics; ${ADVICE}`;
  return undefined;
}
