export { checkProgram } from "./check-program.js";
export { divide, multiply, power, productTable } from "./field.js";
export { PROGRAM_LIMITS } from "./limits.js";
export type { Block, CompiledProgram, Kernel, Program, Step, Term } from "./program.js";
export { bufferBytes, ProgramError } from "./program.js";
export {
  activeKernel,
  availableKernels,
  runProgram,
  whyNotNative,
} from "./select.js";
