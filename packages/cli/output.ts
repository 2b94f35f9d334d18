/** Results go to standard output, and everything else to standard error. */
import type { Command } from "commander";

let lastWrite: Promise<void> = Promise.resolve();

export function write(data: string | Uint8Array): Promise<void> {
  lastWrite = new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => (error ? reject(error) : resolve()));
  });
  // `flush` reports it, if the caller does not.
  lastWrite.catch(() => {});
  return lastWrite;
}

export function flush(): Promise<void> {
  return lastWrite;
}

export function wantsJson(command: Command): boolean {
  return command.optsWithGlobals().json === true;
}

export function print(command: Command, value: unknown, text: string): void {
  if (wantsJson(command)) void write(`${JSON.stringify(value)}\n`);
  else if (text) void write(`${text}\n`);
}

/** One line of what a dry run would do. With --json, standard output is kept for the one value. */
export async function announce(command: Command, text: string): Promise<void> {
  if (wantsJson(command)) note(text);
  else await write(`${printable(text)}\n`);
}

export function note(text: string): void {
  process.stderr.write(`${process.stderr.isTTY ? "\r\x1b[K" : ""}${printable(text)}\n`);
}

/** Users' text cannot move the cursor, start a line or turn the direction of writing. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** The first row is the heading. Columns of figures are aligned to the right. */
export function table(rows: readonly (readonly (string | number)[])[]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const columns = cells[0].map((_, i) => ({
    width: cells.reduce((most, row) => Math.max(most, row[i].length), 0),
    figures: cells.slice(1).every((row) => /^(-|[\d,.]+( ?[a-z%×/]{1,5})?)$/i.test(row[i])),
  }));
  const pad = (cell: string, i: number): string =>
    columns[i].figures ? cell.padStart(columns[i].width) : cell.padEnd(columns[i].width);
  return cells.map((row) => row.map(pad).join("  ").trimEnd()).join("\n");
}
