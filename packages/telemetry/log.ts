import { type DestinationStream, destination, type Logger, pino } from "pino";

export type { Logger };

/**
 * JSON lines on standard error, written at once so that a crash loses none. A line that cannot be
 * written, as on a full disk, is dropped with its stream, and the service goes on.
 */
export function createLogger(service: string, level = "info"): Logger {
  const open = (): DestinationStream =>
    destination({ fd: 2, sync: true }).on("error", () => {
      stream = open();
    });
  let stream = open();
  return pino(
    { name: service, level, base: { pid: process.pid } },
    { write: (line) => stream.write(line) },
  );
}
