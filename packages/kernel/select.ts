import { addonFile, loadAddon } from "../addon/index.js";
import { type KernelAddon, nativeKernel } from "./native.js";
import { portableKernel } from "./portable.js";
import type { CompiledProgram, Kernel, Program } from "./program.js";
import { passesSelfTest } from "./self-test.js";

export interface Probe {
  /** The native paths that this CPU has and that pass the self-test, fastest first. */
  readonly kernels: readonly Kernel[];
  /** The names of those that fail it. */
  readonly failed: readonly string[];
  /** Why there are no kernels, if there are none. */
  readonly problem?: string;
}

/** Loads the kernel's addon and tests its paths, with a process warning for any that fail. */
export function probeAddon(file: string): Probe {
  let paths: Kernel[];
  try {
    const addon = loadAddon<KernelAddon>(file);
    paths = Object.entries(addon.paths).map(([name, path]) => nativeKernel(name, path));
  } catch (error) {
    return { kernels: [], failed: [], problem: (error as Error).message };
  }
  const kernels = paths.filter(passesSelfTest);
  const failed = paths.filter((path) => !kernels.includes(path)).map((path) => path.name);
  const failure = `the self-test failed on ${failed.join(", ")}`;
  if (failed.length > 0) process.emitWarning(`regrow's native kernel: ${failure}, now unused`);
  return { kernels, failed, problem: kernels.length > 0 ? undefined : failure };
}

/** `forced` is the value of REGROW_KERNEL. */
export function chooseKernel(probe: () => Probe, forced: string | undefined): Kernel {
  if (forced !== portableKernel.name) {
    const { kernels, failed, problem } = probe();
    const kernel = kernels.find(({ name }) => !forced || name === forced);
    if (kernel) return kernel;
    if (forced) {
      let cause = problem
        ? `the native kernel is unusable: ${problem}`
        : "this CPU has no such path";
      if (failed.includes(forced)) cause = "that path failed its self-test";
      const names = [...kernels, portableKernel].map(({ name }) => name).join(", ");
      throw new Error(`REGROW_KERNEL is ${forced}, but ${cause}; choose from ${names}`);
    }
  }
  if (!passesSelfTest(portableKernel)) throw new Error("the portable kernel failed its self-test");
  return portableKernel;
}

let probed: Probe | undefined;
let active: Kernel | undefined;

function probe(): Probe {
  probed ??= probeAddon(addonFile("kernel"));
  return probed;
}

/** The kernel that this process runs programs on. Throws if REGROW_KERNEL cannot be obeyed. */
export function activeKernel(): Kernel {
  active ??= chooseKernel(probe, process.env.REGROW_KERNEL);
  return active;
}

/** Every kernel that works here, fastest first. The portable one is last. */
export function availableKernels(): Kernel[] {
  return [...probe().kernels, portableKernel];
}

/** Why the active kernel is the portable one, or undefined if it is native. */
export function whyNotNative(): string | undefined {
  if (activeKernel() !== portableKernel) return undefined;
  return probed?.problem ?? "REGROW_KERNEL is portable";
}

const compiled = new WeakMap<Program, CompiledProgram>();

/** Runs a program on the active kernel, compiling it on first use. See CompiledProgram.run. */
export function runProgram(
  program: Program,
  symbolBytes: number,
  inputs: readonly Uint8Array[],
  outputs: readonly Uint8Array[],
): void {
  let runnable = compiled.get(program);
  if (!runnable) {
    runnable = activeKernel().compile(program);
    compiled.set(program, runnable);
  }
  runnable.run(symbolBytes, inputs, outputs);
}
