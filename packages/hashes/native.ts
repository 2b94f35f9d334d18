import { optionalAddon } from "../addon/index.js";

/** The exports of native/binding.c. Each exists only where the CPU has the instructions. */
export interface NativeHashes {
  readonly crc32cBlocks?: (
    bytes: Uint8Array,
    starts: Uint32Array,
    seed: number,
    out: Uint8Array,
  ) => void;
  /** Runs each buffer's whole blocks through its own eight words of `states`. */
  readonly sha256Blocks?: (states: Uint32Array, ...buffers: Uint8Array[]) => void;
}

export const nativeHashes = optionalAddon<NativeHashes>("hashes");
