/** Control over the memory under large buffers. Most of it needs the addon. */
import { setFlagsFromString } from "node:v8";
import { nativeMemory } from "./native.js";

const LINE_BYTES = 64;
/** Smaller buffers cost V8 little, and may share their memory with others. */
const RELEASED_BYTES = 128 << 10;
const KEPT_FREE_BYTES = 64 << 20;

/**
 * A zeroed buffer that starts on a cache line if the addon is loaded. Any buffer works, but
 * programs run fastest on these, with symbols that are a multiple of 64 bytes.
 */
export function alignedBuffer(bytes: number): Buffer {
  const library = nativeMemory();
  if (!library) return Buffer.alloc(bytes);
  const memory = new ArrayBuffer(bytes + LINE_BYTES);
  return Buffer.from(memory, library.bytesToLine(new Uint8Array(memory)), bytes);
}

/**
 * Frees all the memory under a large buffer now, and empties every view of it. V8 makes a full
 * collection for each 64 MiB of buffers that it is left to free. The caller must own the memory, and
 * no read or write may be under way on it.
 */
export function release(bytes: Uint8Array): void {
  if (bytes.length >= RELEASED_BYTES && bytes.length >= Buffer.poolSize)
    nativeMemory()?.detach(bytes.buffer);
}

/**
 * Suits the whole process to moving large buffers. By default V8 sets its limit for buffers from the
 * size of the heap, which is small, and collects all of it for every 10 MiB or so of payload; and
 * glibc hands freed buffers back to the system, so that the next one faults in every page.
 */
export function tuneProcess(): void {
  setFlagsFromString("--heap-growing-percent=500");
  nativeMemory()?.keepFreedMemory(KEPT_FREE_BYTES);
}

/** Takes back a part of `tuneProcess`, for a process whose memory is its heap and not its buffers. */
export function keepHeapSmall(): void {
  setFlagsFromString("--heap-growing-percent=100");
}
