import { setMaxListeners } from "node:events";
import { setTimeout } from "node:timers/promises";
import { abortError, RegrowError } from "../errors/index.js";

/** Node runs a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A reason for aborting what has probably ended. The default one costs a stack trace each time. */
export const OVER = new RegrowError("CANCELLED", "the operation was cancelled");

/** A controller that also aborts when any parent does. Aborting it releases the parents. */
export function childController(...parents: (AbortSignal | undefined)[]): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  for (const parent of parents) {
    if (!parent || controller.signal.aborted) continue;
    const forward = (): void => controller.abort(abortError(parent));
    // Not by the `signal` option: Node 20 forgets all but a parent's last such removal.
    const release = (): void => parent.removeEventListener("abort", forward);
    parent.addEventListener("abort", forward);
    controller.signal.addEventListener("abort", release, { once: true });
    if (parent.aborted) forward();
  }
  return controller;
}

export async function pause(ms: number, signal?: AbortSignal): Promise<void> {
  try {
    let leftMs = ms;
    do {
      await setTimeout(Math.min(leftMs, MAX_TIMER_MS), undefined, { signal });
      leftMs -= MAX_TIMER_MS;
    } while (leftMs > 0);
  } catch {
    throw abortError(signal as AbortSignal);
  }
}

/** Stops waiting for `work` when the signal aborts. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal));
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Runs `step` until the signal aborts, waiting as long as it says in between. Never rejects. */
export async function repeat(
  signal: AbortSignal,
  step: () => Promise<number>,
  onError: (error: unknown) => number,
): Promise<void> {
  while (!signal.aborted) {
    const waitMs = await step().catch((error) => (signal.aborted ? 0 : onError(error)));
    await pause(waitMs, signal).catch(() => {});
  }
}
