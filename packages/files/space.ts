import { statfs } from "node:fs/promises";
import { PAGE_BYTES } from "./files.js";
import { nativeFiles } from "./native.js";

export interface Space {
  readonly freeBytes: number;
  readonly totalBytes: number;
}

/** ZFS counts in units of 128 KiB. A larger `bsize` is taken to be no block's size. */
const MAX_BLOCK_BYTES = 128 << 10;

/**
 * Returns a function that measures the folder's file system. Blocks are counted in `frsize`, which
 * most releases of Node do not give. `bsize` is the best size for a transfer: 1 MiB on virtiofs.
 */
export function spaceMeter(path: string): () => Promise<Space> {
  const nativeBytes = nativeFiles()?.blockBytes(path) ?? -1;
  return async () => {
    const found = await statfs(path);
    const unitBytes = nativeBytes > 0 ? nativeBytes : unitOf(found);
    return { freeBytes: found.bavail * unitBytes, totalBytes: found.blocks * unitBytes };
  };
}

/** Where it must guess, it would rather report too little. */
export function unitOf({ bsize, frsize }: { bsize: number; frsize?: number }): number {
  return frsize || (bsize > MAX_BLOCK_BYTES ? PAGE_BYTES : bsize);
}
