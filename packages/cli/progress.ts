import { printable } from "./output.js";
import { formatSize } from "./units.js";

const REDRAW_MS = 100;
const REPORT_MS = 5000;
const BAR_WIDTH = 20;

/** One line on standard error that is drawn over and over, if that is a terminal. */
export class ProgressLine {
  readonly #startedAtMs = performance.now();
  #drawnAtMs = -Infinity;
  #reportedAtMs = performance.now();

  show(text: string): void {
    if (!process.stderr.isTTY || performance.now() - this.#drawnAtMs < REDRAW_MS) return;
    this.#drawnAtMs = performance.now();
    process.stderr.write(`\r${printable(text).slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
  }

  /** For work that can take hours. Where there is no terminal, it writes a line now and then. */
  report(text: string): void {
    this.show(text);
    if (process.stderr.isTTY || performance.now() - this.#reportedAtMs < REPORT_MS) return;
    this.#reportedAtMs = performance.now();
    process.stderr.write(`regrow: ${printable(text)}\n`);
  }

  transfer(label: string, bytes: number, totalBytes?: number): void {
    const rate = `${formatSize((1000 * bytes) / Math.max(1, performance.now() - this.#startedAtMs))}/s`;
    const share = totalBytes ? Math.min(1, bytes / totalBytes) : undefined;
    const bar =
      share === undefined
        ? ""
        : `[${"#".repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, ".")}] ${Math.floor(100 * share)}% `;
    this.show(`${bar}${formatSize(bytes)} ${rate} ${label}`);
  }

  clear(): void {
    if (this.#drawnAtMs > -Infinity) process.stderr.write("\r\x1b[K");
  }
}

export async function withProgress<T>(work: (line: ProgressLine) => Promise<T>): Promise<T> {
  const line = new ProgressLine();
  try {
    return await work(line);
  } finally {
    line.clear();
  }
}
