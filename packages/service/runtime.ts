import { readFileSync } from "node:fs";
import { packageVersion } from "../package-root/index.js";
import type { wire } from "../protocol/index.js";
import type { ServiceOptions } from "./service.js";

let fileLimit: number | undefined;

function readFileLimit(): number {
  try {
    return Number(
      /^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "utf8"))?.[1] ?? 0,
    );
  } catch {
    return 0;
  }
}

/** What a service tells `regrow doctor` about itself. */
export function runtimeOf({ tls }: ServiceOptions, kernel = ""): wire.Runtime {
  fileLimit ??= readFileLimit();
  return {
    release: packageVersion(),
    kernel,
    fileLimit,
    certificateExpiresMs: tls?.expiresAtMs("cert") ?? 0,
    authorityExpiresMs: tls?.expiresAtMs("ca") ?? 0,
  };
}
