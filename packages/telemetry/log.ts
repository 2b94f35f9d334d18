import { destination, type Logger, pino } from "pino";

export type { Logger };

/** JSON lines on standard error, written at once so that a crash loses none. */
export function createLogger(service: string, level = "info"): Logger {
  return pino(
    { name: service, level, base: { pid: process.pid } },
    destination({ fd: 2, sync: true }),
  );
}
