import type { Command } from "commander";
import { childController } from "../cancellation/index.js";
import type { Admin, ClusterClient } from "../client/index.js";
import { RegrowError } from "../errors/index.js";
import { briefInterruption } from "./interrupt.js";
import { note } from "./output.js";

/** A coordinator that is back sooner than this is not worth a word. */
const QUIET_MS = 500;

export interface Connection {
  readonly client: ClusterClient;
  readonly admin: Admin;
  readonly signal: AbortSignal;
}

/** Runs `work` against the cluster that the flags, the environment or the folder name. */
export async function withCluster<T>(
  command: Command,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const { Admin, ClusterClient } = await import("../client/index.js");
  const { endpoint, token, tlsCa } = command.optsWithGlobals();
  const stop = childController(briefInterruption());
  const { signal } = stop;
  let explained = false;
  const onRetry = (error: Error): void => {
    if (!explained) void explainDelay(client.session.transport.link.addresses, error, stop);
    explained = true;
  };
  const client: ClusterClient = new ClusterClient({ endpoint, token, tlsCa, onRetry });
  try {
    return await work({ client, admin: new Admin(client.session, signal), signal });
  } finally {
    stop.abort();
    await client.close();
  }
}

/** Stops the command if no address is a coordinator's, and otherwise says why nothing is happening. */
async function explainDelay(
  addresses: readonly string[],
  { message }: Error,
  stop: AbortController,
): Promise<void> {
  const { describeWrongPort } = await import("./port-probe.js");
  // A coordinator that answers, and says that it cannot serve, is at the right port.
  const isSilent = message.startsWith("cannot reach");
  const faults = isSilent ? await Promise.all(addresses.map(describeWrongPort)) : [undefined];
  if (faults.every(Boolean))
    return stop.abort(new RegrowError("INVALID_ARGUMENT", faults[0] ?? ""));
  setTimeout(() => stop.signal.aborted || note(`regrow: ${message}; retrying`), QUIET_MS);
}
