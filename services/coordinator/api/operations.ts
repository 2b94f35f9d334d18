/** What an operator may change: settings, and the duty of nodes. */

import { RegrowError, requireArgument } from "../../../packages/errors/index.js";
import { DEFAULT_TOLERANCE } from "../../../packages/journal/index.js";
import { isId, quote, type wire } from "../../../packages/protocol/index.js";
import { StorageService } from "../../../packages/rpc/index.js";
import type { Context } from "../context.js";
import { toleranceOf } from "../journal/keepers.js";
import type { NodeRecord } from "../policy/records.js";
import { Counter, Journal, Nodes, Settings } from "../state/tables.js";

const PROBE_TIMEOUT_MS = 2000;
/** No code survives more. */
const MAX_TOLERANCE = 255;

export async function updateSettings(
  { db, views }: Context,
  request: wire.UpdateSettingsRequest,
): Promise<wire.Settings> {
  const { maintenanceMs, massLossPercent, requestScrub, metadataTolerance } = request;
  requireArgument(
    metadataTolerance === undefined ||
      (metadataTolerance >= DEFAULT_TOLERANCE && metadataTolerance <= MAX_TOLERANCE),
    `the metadata's tolerance is ${DEFAULT_TOLERANCE} to ${MAX_TOLERANCE} nodes`,
  );
  requireArgument(
    massLossPercent === undefined || (massLossPercent >= 1 && massLossPercent <= 100),
    "the mass-loss share is 1 to 100 percent",
  );
  requireArgument((maintenanceMs ?? 0) <= MAX_MAINTENANCE_MS, "maintenance lasts at most 30 days");
  await views.trusted();
  const settings = await db.transact(async (tx) => {
    const old = (await tx.get(Settings)) ?? Settings.codec.create({});
    const next: wire.Settings = {
      ...old,
      clusterBytesPerSecond: request.clusterBytesPerSecond ?? old.clusterBytesPerSecond,
      nodeBytesPerSecond: request.nodeBytesPerSecond ?? old.nodeBytesPerSecond,
      maintenanceUntilMs:
        maintenanceMs === undefined
          ? old.maintenanceUntilMs
          : maintenanceMs && Date.now() + maintenanceMs,
      massLossPercent: massLossPercent ?? old.massLossPercent,
      rebalancing: request.rebalancing ?? old.rebalancing,
      // A time, so that it still grows after a recovery has lost the latest request.
      scrubRequest: requestScrub ? Math.max(Date.now(), old.scrubRequest + 1) : old.scrubRequest,
    };
    tx.put(Settings, "", next);
    const journal = (await tx.peek(Journal)) ?? Journal.codec.create({});
    if (metadataTolerance) tx.put(Journal, "", { ...journal, tolerance: metadataTolerance });
    return { ...next, metadataTolerance: metadataTolerance ?? toleranceOf(journal) };
  });
  views.invalidate();
  return settings;
}

const MAX_MAINTENANCE_MS = 30 * 24 * 3_600_000;

export async function setNodeDuty(
  context: Context,
  { nodeId, duty }: wire.SetNodeDutyRequest,
): Promise<wire.Empty> {
  const { db, views } = context;
  requireArgument(["ACTIVE", "DRAINING", "REMOVED"].includes(duty), "the duty is not known");
  // Removing keepers that are gone is the way out of waiting for them.
  await (duty === "REMOVED" ? views.unfenced() : views.trusted());
  await db.transact(async (tx) => {
    const node = isId("node", nodeId) ? await tx.get(Nodes, nodeId) : undefined;
    if (!node || (node.duty === "REMOVED" && duty !== "REMOVED")) {
      throw new RegrowError("NOT_FOUND", `there is no node ${quote(nodeId)}`);
    }
    if (duty === "REMOVED" && node.duty !== "REMOVED") await requireGoneOrEmpty(context, node);
    tx.put(Nodes, nodeId, { ...node, duty });
  });
  views.invalidate();
  return {};
}

async function requireGoneOrEmpty({ db, connections }: Context, node: NodeRecord): Promise<void> {
  const [chunks] = await db.counters([Counter.node(node.id, "chunks")]);
  if (chunks === 0) return;
  const answer = await connections
    .call(
      node.report.address,
      StorageService.Describe,
      { brief: true },
      { timeoutMs: PROBE_TIMEOUT_MS },
    )
    .catch(() => undefined);
  if (answer?.nodeId === node.id) {
    const text = `node ${node.id} is running and holds ${chunks} chunks: drain it, or stop it first`;
    throw new RegrowError("CONFLICT", text);
  }
}

export async function approveRepair({ db, views }: Context): Promise<wire.Empty> {
  const { roster } = await views.trusted();
  const silent = roster.members.filter(({ liveness }) => liveness !== "up");
  await db.transact(async (tx) => {
    for (const node of await Promise.all(silent.map(({ id }) => tx.peek(Nodes, id)))) {
      if (node) tx.put(Nodes, node.id, { ...node, lossApproved: true });
    }
  });
  views.invalidate();
  return {};
}
