import { requireArgument } from "../errors/index.js";
import { isAddress } from "../protocol/index.js";

const SCHEME = /^(?:http|grpc)(s?):\/\//i;

/**
 * The `host:port` of each coordinator in a list with commas between. Each may be written as a URL.
 * One that asks for TLS is refused unless the connections are `secure`, so no token goes in the clear.
 */
export function addressesIn(endpoint: string, secure: boolean): string[] {
  return endpoint.split(",").map((part) => {
    const given = part.trim();
    const address = given.replace(SCHEME, "").replace(/\/$/, "");
    // What comes before an @ may be a password.
    const named = `the endpoint ${JSON.stringify(given.replace(/[^/]*@/, "...@"))}`;
    requireArgument(isAddress(address), `${named} is not host:port, such as localhost:7400`);
    requireArgument(
      secure || !SCHEME.exec(given)?.[1],
      `${named} asks for TLS: give the cluster's authority as --tls-ca or REGROW_TLS_CA`,
    );
    return address;
  });
}
