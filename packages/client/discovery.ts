import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { hasCode, RegrowError, requireArgument } from "../errors/index.js";
import { addressesIn } from "../rpc/index.js";

export const CLUSTER_FILE = "cluster.json";
export const DEV_DIRECTORY = ".regrow";

export interface Target {
  readonly endpoint: string;
  readonly token: string | undefined;
  /** Only `regrow dev` says. */
  readonly s3?: {
    readonly endpoint?: string;
    readonly accessKey?: string;
    readonly secretKey?: string;
  };
}

/** Arguments come first, then the environment, then the cluster of `regrow dev` in this folder. */
export function findCluster(given: { endpoint?: string; token?: string }): Target {
  const endpoint = given.endpoint || process.env.REGROW_ENDPOINT;
  let token = given.token || process.env.REGROW_TOKEN;
  const path = resolve(DEV_DIRECTORY, CLUSTER_FILE);
  const local = endpoint && token ? undefined : readClusterFile(path, !endpoint);
  if (!endpoint && !local)
    throw new RegrowError(
      "NOT_FOUND",
      `no cluster found: set REGROW_ENDPOINT, or start one here with \`regrow dev\` (there is no ${path})`,
    );
  // The file's token goes to the file's cluster and to no other.
  if (!endpoint || addressesIn(endpoint, true).join() === local?.endpoint) token ||= local?.token;
  token = token?.trim();
  requireArgument(
    !token || /^[!-~]{1,500}$/.test(token),
    "a token is printable ASCII without spaces",
  );
  return { endpoint: endpoint || (local as Target).endpoint, token };
}

/** What a link needs. Without a URL, it is for the gateway of `regrow dev` in this folder. */
export function findGateway({ url, token }: { url?: string; token?: string }): {
  url: string;
  token: string;
} {
  const { s3 } = (!url && readClusterFile(resolve(DEV_DIRECTORY, CLUSTER_FILE), true)) || {};
  const found = url || s3?.endpoint;
  requireArgument(found, "name the S3 gateway with --s3-url or REGROW_S3_URL");
  return {
    url: found,
    token: s3 && !token?.includes(":") ? `${s3.accessKey}:${s3.secretKey}` : (token ?? ""),
  };
}

function readClusterFile(path: string, needed: boolean): Target | undefined {
  try {
    const { endpoint, token, s3 } = JSON.parse(readFileSync(path, "utf8").replace(/^\ufeff/, ""));
    if (typeof endpoint !== "string") throw new Error("it has no endpoint");
    return { endpoint, s3, token: typeof token === "string" ? token : undefined };
  } catch (cause) {
    if (!needed || hasCode(cause, "ENOENT")) return undefined;
    const why = cause instanceof SyntaxError ? "it is not JSON" : (cause as Error).message;
    throw new RegrowError("INVALID_ARGUMENT", `cannot use ${path}: ${why}`, { cause });
  }
}
