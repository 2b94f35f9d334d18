import { getSystemErrorMap } from "node:util";
import { optionalAddon } from "../addon/index.js";

/** `errno` is 0, or says how the system call that `syscall` names has failed. */
type Done = (result: number, errno: number, syscall: string) => void;

/** The exports of native/binding.c, which native/disk.h describes. */
export interface NativeFiles {
  openCached(path: string): number;
  readCached(descriptor: number, position: number, target: Uint8Array): number;
  /** The unit of the block counts of the folder's file system, or -1. */
  blockBytes(path: string): number;
  stopReadAhead(descriptor: number): void;
  /** `ranges` has a start and a length for each. The result is the number of bytes read. */
  readFile(
    descriptor: number,
    ranges: Float64Array,
    directBytes: number,
    done: Done,
    target: Uint8Array,
  ): void;
  /** The result is the descriptor for the next call. */
  writeFile(
    descriptor: number,
    temporaryPath: string,
    path: string,
    folder: string,
    position: number,
    direct: boolean,
    last: boolean,
    done: Done,
    ...parts: Uint8Array[]
  ): void;
}

export const nativeFiles = optionalAddon<NativeFiles>("files");

/** A native file operation as a promise, which fails as one of `node:fs` would. */
export function settling(start: (done: Done) => void): Promise<number> {
  return new Promise((resolve, reject) =>
    start((result, errno, syscall) => {
      if (errno === 0) return resolve(result);
      const [code, text] = getSystemErrorMap().get(-errno) ?? ["UNKNOWN", `error ${errno}`];
      reject(
        Object.assign(new Error(`${code}: ${text}, ${syscall}`), { code, errno: -errno, syscall }),
      );
    }),
  );
}
