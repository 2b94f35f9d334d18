import { checkedKernel } from "./checked-kernel.js";
import type { Kernel } from "./program.js";
import { scheduleProgram } from "./schedule.js";

/** Returns how much scratch the call needs, and has run it only if `scratch` has that much. */
type NativePath = (
  schedule: Int32Array,
  symbolBytes: number,
  scratch: Uint8Array,
  inputCount: number,
  ...buffers: Uint8Array[]
) => number;

/** The exports of native/binding.c. */
export interface KernelAddon {
  /** The paths that this CPU has, by name, fastest first. */
  readonly paths: Record<string, NativePath>;
}

/** Runs are synchronous, so one scratch serves them all. A larger one lasts for one run. */
const MAX_KEPT_SCRATCH_BYTES = 32 * 1024 * 1024;
let keptScratch = new Uint8Array(0);

export function nativeKernel(name: string, path: NativePath): Kernel {
  return checkedKernel(name, (program) => {
    const schedule = scheduleProgram(program);
    const inputCount = program.inputs.length;
    return (symbolBytes, buffers) => {
      const scratchBytes = path(schedule, symbolBytes, keptScratch, inputCount, ...buffers);
      if (scratchBytes <= keptScratch.length) return;
      const scratch = new Uint8Array(scratchBytes);
      if (scratchBytes <= MAX_KEPT_SCRATCH_BYTES) keptScratch = scratch;
      path(schedule, symbolBytes, scratch, inputCount, ...buffers);
    };
  });
}
