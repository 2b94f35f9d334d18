import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { hasCode, RegrowError, requireArgument } from "../errors/index.js";

export const CLUSTER_FILE = "cluster.json";
export const DEV_DIRECTORY = ".regrow";

export interface Target {
  readonly endpoint: string;
  readonly token: string | undefined;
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
  if (!endpoint || endpoint === local?.endpoint) token ||= local?.token;
  token = token?.trim();
  requireArgument(
    !token || /^[!-~]{1,500}$/.test(token),
    "a token is printable ASCII without spaces",
  );
  return { endpoint: endpoint || (local as Target).endpoint, token };
}

function readClusterFile(path: string, needed: boolean): Target | undefined {
  try {
    const { endpoint, token } = JSON.parse(readFileSync(path, "utf8").replace(/^\ufeff/, ""));
    if (typeof endpoint !== "string") throw new Error("it has no endpoint");
    return { endpoint, token: typeof token === "string" ? token : undefined };
  } catch (cause) {
    if (!needed || hasCode(cause, "ENOENT")) return undefined;
    const why = cause instanceof SyntaxError ? "it is not JSON" : (cause as Error).message;
    throw new RegrowError("INVALID_ARGUMENT", `cannot use ${path}: ${why}`, { cause });
  }
}
