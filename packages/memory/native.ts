import { optionalAddon } from "../addon/index.js";

/** The exports of native/binding.c. */
interface NativeMemory {
  bytesToLine(buffer: Uint8Array): number;
  detach(memory: ArrayBufferLike): void;
  keepFreedMemory(bytes: number): void;
}

export const nativeMemory = optionalAddon<NativeMemory>("memory");
