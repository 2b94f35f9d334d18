export { DamageError, FormatError, InputError, intact, ShortageError } from "./data-errors.js";
export {
  abortError,
  asRegrowError,
  type ErrorCode,
  hasErrorCode,
  RegrowError,
  recoveryAdvice,
  requireArgument,
} from "./regrow-error.js";
export { codeOf, hasCode, unlessAbsent } from "./system-errors.js";
