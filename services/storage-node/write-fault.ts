/** Remembers that a chunk could not be written, until a trial of the same write succeeds. */
import { asRegrowError } from "../../packages/errors/index.js";

const TRIAL_EVERY_MS = 2000;

export class WriteFault {
  #fault: { text: string; trial: () => Promise<void>; triedAtMs: number } | undefined;

  /** Empty if the disk takes writes. */
  get text(): string {
    return this.#fault?.text ?? "";
  }

  note(error: unknown, trial: () => Promise<void>): void {
    this.#fault = { text: asRegrowError(error).message, trial, triedAtMs: performance.now() };
  }

  /** Begins a trial, if one is due. */
  retry(): void {
    const fault = this.#fault;
    if (!fault || performance.now() - fault.triedAtMs < TRIAL_EVERY_MS) return;
    fault.triedAtMs = Infinity;
    fault.trial().then(
      () => {
        if (this.#fault === fault) this.#fault = undefined;
      },
      (error) => this.note(error, fault.trial),
    );
  }
}
