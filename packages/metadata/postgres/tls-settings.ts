import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";
import type { MetadataTls } from "../options.js";
import { MetadataError } from "../store.js";
import type { PostgresLocation } from "./location.js";

/** Whether a server that offers no TLS is used all the same. */
export function allowsPlainText({ sslMode }: PostgresLocation, tls?: MetadataTls): boolean {
  return tls === undefined && (sslMode === "allow" || sslMode === "prefer");
}

/** What libpq's `sslmode` means, in Node's terms. With `tls`, the server is always verified in full. */
export function tlsSettings(
  { sslMode, files }: PostgresLocation,
  host: string,
  tls?: MetadataTls,
): ConnectionOptions | false {
  if (sslMode === "disable" && tls !== undefined) {
    throw new MetadataError("TLS settings were given, but sslmode=disable is plain text");
  }
  if (sslMode === "disable" || host.startsWith("/")) return false;
  const ca = tls?.ca ?? (files.ca === "system" ? undefined : readPem(files.ca));
  const checksName = sslMode === "verify-full" || tls !== undefined;
  if (sslMode === "verify-ca" && !checksName && ca === undefined) {
    throw new MetadataError(
      "sslmode=verify-ca needs sslrootcert, or any public certificate would pass",
    );
  }
  return {
    host,
    ca,
    cert: readPem(files.cert) ?? tls?.cert,
    key: readPem(files.key) ?? tls?.key,
    rejectUnauthorized: checksName || ca !== undefined,
    ...(!checksName && { checkServerIdentity: () => undefined }),
  };
}

function readPem(path: string): Buffer | undefined {
  try {
    return path === "" ? undefined : readFileSync(path);
  } catch (cause) {
    const text = `cannot read a file for TLS to PostgreSQL: ${(cause as Error).message}`;
    throw new MetadataError(text, { cause });
  }
}
