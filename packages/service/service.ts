import type { IncomingMessage, ServerResponse } from "node:http";
import type { Secrets } from "../credentials/index.js";
import type { Logger, Metrics } from "../telemetry/index.js";
import type { Tls } from "../tls/index.js";

/** What every service is started with. */
export interface ServiceOptions {
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly secrets: Secrets;
  readonly tls: Tls | undefined;
  /** Aborts when the service is told to stop. A start that is waiting then rejects as CANCELLED. */
  readonly stopRequested?: AbortSignal;
}

export interface RunningService {
  /** Its id and addresses, for whoever started it. */
  readonly details: Readonly<Record<string, string>>;
  /** Resolves if the service cannot go on. */
  readonly failure?: Promise<Error>;
  isReady(): boolean;
  /** Serves HTTP beside the probes and metrics. Resolves to whether the request was one of its own. */
  route?(request: IncomingMessage, response: ServerResponse): Promise<boolean>;
  close(): Promise<void>;
}
