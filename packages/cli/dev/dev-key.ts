/** The S3 key of a local cluster. Its file outlives the metadata, so the key never changes. */
import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { pause } from "../../cancellation/index.js";
import type { Session } from "../../client/index.js";
import { hasErrorCode } from "../../errors/index.js";
import { AdminService } from "../../rpc/index.js";

const RETRY_MS = 500;

export interface DevKey {
  readonly accessKey: string;
  readonly secretKey: string;
}

/** The text of a new key's file, which is also its token. */
export function drawDevKey(): string {
  return `RG${randomBytes(9).toString("hex").toUpperCase()}:${randomBytes(20).toString("hex")}\n`;
}

/** If the metadata awaits a recovery, this returns at once and the key follows the recovery. */
export async function installDevKey(
  session: Session,
  path: string,
  signal: AbortSignal,
): Promise<DevKey> {
  const [id, secret = ""] = (await readFile(path, "utf8")).trim().split(":");
  const key = {
    id,
    secret,
    name: "regrow dev",
    grants: [{ bucket: "*", right: "ADMIN" as const }],
  };
  const isInstalled = (): Promise<boolean> =>
    session
      .run(signal, (operation) => session.call(AdminService.CreateKey, key, operation))
      .then(
        () => true,
        (error) => {
          if (hasErrorCode(error, "NEEDS_RECOVERY", "UNAVAILABLE")) return false;
          throw new Error(`cannot install the key in ${path}: ${error.message}`, { cause: error });
        },
      );
  const keepTrying = async (): Promise<void> => {
    do await pause(RETRY_MS, signal);
    while (!(await isInstalled()));
  };
  // It ends with an error when the cluster stops first.
  if (!(await isInstalled())) keepTrying().catch(() => {});
  return { accessKey: id, secretKey: secret };
}
