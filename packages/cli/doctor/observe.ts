/** Gathers what `regrow doctor` judges, by calling each coordinator and each node from this machine. */
import type { sdk } from "../../client/index.js";
import { asRegrowError, hasErrorCode, type RegrowError } from "../../errors/index.js";
import { packageVersion } from "../../package-root/index.js";
import type { wire } from "../../protocol/index.js";
import { AdminService, StorageService } from "../../rpc/index.js";
import type { Connection } from "../connection.js";
import { describeWrongPort } from "../port-probe.js";

const CALL_MS = 10_000;
const NODE_CALL_MS = 6000;
const NODES_AT_ONCE = 128;

export interface CoordinatorAnswer {
  readonly address: string;
  readonly status?: wire.Status;
  /** The least by which its clock differs from this machine's, given how long the call took. */
  readonly skewMs?: number;
  readonly failure?: Pick<RegrowError, "code" | "message">;
}

export interface Observation {
  readonly coordinators: readonly CoordinatorAnswer[];
  /** Of the first coordinator that answered. */
  readonly status: wire.Status;
  /** Undefined if the metadata cannot be read. */
  readonly buckets: readonly sdk.BucketInfo[] | undefined;
  /** Why a node that is not dead could not be called, by its id. */
  readonly unreachable: ReadonlyMap<string, string>;
  readonly release: string;
  /** Of this command's own --tls-ca; 0 without TLS. */
  readonly authorityExpiresMs: number;
}

export function askCoordinators({ client, signal }: Connection): Promise<CoordinatorAnswer[]> {
  const { link, nodes } = client.session.transport;
  return Promise.all(
    link.addresses.map(async (address) => {
      const askedAtMs = Date.now();
      try {
        const options = { signal, timeoutMs: CALL_MS };
        const status = await nodes.connections.call(address, AdminService.GetStatus, {}, options);
        const skewMs = Math.max(0, status.nowMs - Date.now(), askedAtMs - status.nowMs);
        return { address, status, skewMs };
      } catch (error) {
        signal.throwIfAborted();
        const { code, message } = asRegrowError(error);
        const wrongPort = code === "UNAVAILABLE" && (await describeWrongPort(address));
        return { address, failure: { code, message: wrongPort || message } };
      }
    }),
  );
}

export async function observe(
  connection: Connection,
  coordinators: readonly CoordinatorAnswer[],
  status: wire.Status,
): Promise<Observation> {
  const { client, signal } = connection;
  const [buckets, unreachable] = await Promise.all([
    status.needsRecovery ? undefined : client.listBuckets({ signal }).catch(() => undefined),
    callNodes(
      connection,
      status.nodes.filter(({ state }) => state !== "dead"),
    ),
  ]);
  signal.throwIfAborted();
  const authorityExpiresMs = client.session.transport.tls?.expiresAtMs("ca") ?? 0;
  return {
    coordinators,
    status,
    buckets,
    unreachable,
    release: packageVersion(),
    authorityExpiresMs,
  };
}

/** No user's token is good at a node, so none is sent. A refusal shows as well as an answer that the node is there. */
async function callNodes(
  { client, signal }: Connection,
  nodes: readonly wire.NodeStatus[],
): Promise<Map<string, string>> {
  const { connections } = client.session.nodes;
  const unreachable = new Map<string, string>();
  const options = { signal, token: "doctor", timeoutMs: NODE_CALL_MS };
  const call = async ({ id, report }: wire.NodeStatus): Promise<void> => {
    try {
      await connections.call(
        report?.address ?? "",
        StorageService.Describe,
        { brief: true },
        options,
      );
    } catch (error) {
      if (!hasErrorCode(error, "UNAUTHENTICATED"))
        unreachable.set(id, asRegrowError(error).message);
    }
  };
  for (let start = 0; start < nodes.length; start += NODES_AT_ONCE)
    await Promise.all(nodes.slice(start, start + NODES_AT_ONCE).map(call));
  return unreachable;
}
