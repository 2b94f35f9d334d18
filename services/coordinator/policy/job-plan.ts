/** Decides what should be done about a segment: by which agent, which chunks, from whom, to where. */
import { Geometry } from "../../../packages/chunk/index.js";
import { messageBytes, resolveCode } from "../../../packages/codes/index.js";
import { statesOf, type wire } from "../../../packages/protocol/index.js";
import { chooseHelpers, distance } from "./helpers.js";
import { bestNodes } from "./placement.js";
import { indexesOf, type Need, Review } from "./review.js";
import type { Member, Roster } from "./roster.js";

export interface JobPlan {
  readonly kind: wire.WorkKind;
  readonly agent: Member;
  readonly targets: readonly Target[];
  /** The chunks that the agent plans from. None means to read the segment with care. */
  readonly helpers: readonly number[];
  readonly layout?: wire.Layout;
  readonly fallback: boolean;
  /** By node id, the bytes that each helper will send, and each other newcomer will be sent. */
  readonly sent: ReadonlyMap<string, number>;
  readonly forwarded: ReadonlyMap<string, number>;
}

interface Target {
  readonly index: number;
  readonly node: Member;
}

/** Undefined if the work is not for now. */
export function planJob(review: Review): JobPlan | undefined {
  const need = review.need();
  if (need?.state !== "QUEUED" || !need.agent) return undefined;
  const { agent } = need;
  if (need.layout) return planRecode(review, need.layout, agent);
  const target = { index: need.indexes[0], node: agent };
  if (need.kind === "MOVE") return planRebuild(review, target) ?? planMove(review, target);
  // Nodes that died together are declared dead a moment apart; one job should see them all.
  const holders = review.roster.holders(review.sound);
  if (holders.some(({ dying }) => dying)) return undefined;
  const job = planRepair(review, allTargets(review, need, target), agent);
  return job?.fallback && holders.some(({ wavering }) => wavering) ? undefined : job;
}

/** A chunk whose own node cannot deliver it is moved by rebuilding it from the others. */
function planRebuild(review: Review, target: Target): JobPlan | undefined {
  const { segment, roster, sound } = review;
  const source = sound.find(({ index }) => index === target.index) as wire.Placement;
  const { record, complainedOf } = roster.get(source.nodeId) as Member;
  if (!record.unreachable && !complainedOf && segment.work?.avoidNodes[0] !== source.nodeId) {
    return undefined;
  }
  const chunks = segment.chunks.filter((chunk) => chunk !== source);
  return planRepair(new Review({ ...segment, chunks }, roster), [target], target.node);
}

function planMove(review: Review, target: Target): JobPlan | undefined {
  const source = review.sound.find(({ index }) => index === target.index) as wire.Placement;
  if (review.roster.liveness(source.nodeId) !== "up") return undefined;
  const sent = new Map([[source.nodeId, review.geometry.chunkBytes(target.index)]]);
  const [agent, helpers] = [target.node, [target.index]];
  return {
    kind: "MOVE",
    agent,
    targets: [target],
    helpers,
    fallback: false,
    sent,
    forwarded: new Map(),
  };
}

function planRecode(review: Review, layout: wire.Layout, agent: Member): JobPlan {
  const targets = review.nodesForRecode(layout).map((node, index) => ({ index, node }));
  return {
    kind: "RECODE",
    agent,
    targets,
    helpers: [],
    layout,
    fallback: false,
    sent: decodeTraffic(review),
    forwarded: forwardedBytes(new Geometry(layout), targets, agent),
  };
}

function allTargets(review: Review, need: Need, own: Target): Target[] {
  const targets = [own];
  for (const index of need.indexes.slice(1)) {
    const holders = [...review.holdersBeside(index), ...targets.map(({ node }) => node)];
    const best = bestNodes(review.poolFor(index), holders, review.spreadFor(index));
    if (best.length > 0) targets.push({ index, node: review.prefer(best) });
  }
  return targets;
}

function planRepair(review: Review, all: Target[], agent: Member): JobPlan | undefined {
  const { segment, roster, geometry, sound, present } = review;
  const code = resolveCode(segment.layout.code, statesOf(segment.chunks));
  const isUp = ({ nodeId }: wire.Placement): boolean => roster.liveness(nodeId) === "up";
  const trusted = sound.filter((p) => isUp(p) && !segment.work?.avoidNodes.includes(p.nodeId));
  const available = [trusted, sound.filter(isUp)]
    .map(indexesOf)
    .find((set) => code.canRecover(set));
  if (!available) {
    // Chunks that are damaged in different stripes may still add up to the whole.
    if (!code.canRecover(indexesOf(present.filter(isUp)))) return undefined;
    const forwarded = forwardedBytes(geometry, all, agent);
    const sent = decodeTraffic(review);
    return { kind: "REPAIR", agent, targets: all, helpers: [], fallback: true, sent, forwarded };
  }

  const holderOf = (chunk: number): Member =>
    roster.get((sound.find(({ index }) => index === chunk) as wire.Placement).nodeId) as Member;
  const choices = [all.slice(0, 1), all].slice(0, all.length).map((targets) => {
    const { plan, helpers } = chooseHelpers(
      code,
      targets.map(({ index }) => index),
      available,
      (chunk) => distance(holderOf(chunk), agent),
    );
    const sent = new Map(
      plan.sources.map((source) => [
        holderOf(source.chunk).id,
        geometry.sumOverStripes((stripe) => messageBytes(source, geometry.symbolBytes(stripe))),
      ]),
    );
    const fallback =
      plan.method === "decode" &&
      targets.some(({ index }) => review.code.planSoleRepair(index).method === "regenerate");
    const forwarded = forwardedBytes(geometry, targets, agent);
    return { kind: "REPAIR", agent, targets, helpers, fallback, sent, forwarded } as const;
  });
  const perChunk = (job: JobPlan): number => plannedBytes(job) / job.targets.length;
  return choices.reduce((best, job) => (perChunk(job) < perChunk(best) ? job : best));
}

function decodeTraffic({ present, segment }: Review): Map<string, number> {
  const share = Math.ceil(segment.layout.dataBytes / present.length);
  return new Map(present.map(({ nodeId }) => [nodeId, share]));
}

function forwardedBytes(
  geometry: Geometry,
  targets: readonly Target[],
  agent: Member,
): Map<string, number> {
  const others = targets.filter(({ node }) => node !== agent);
  return new Map(others.map(({ index, node }) => [node.id, geometry.chunkBytes(index)]));
}

export function plannedBytes({ sent, forwarded }: Pick<JobPlan, "sent" | "forwarded">): number {
  return [...sent.values(), ...forwarded.values()].reduce((sum, bytes) => sum + bytes, 0);
}

/** The planned bytes that enter or leave the agent's rack, and those that cross zones too. */
export function crossingBytes(
  { sent, forwarded, agent }: JobPlan,
  roster: Roster,
): Pick<wire.Lease, "crossRackBytes" | "crossZoneBytes"> {
  const beyond = (near: number): number =>
    [...sent, ...forwarded]
      .filter(([id]) => distance(roster.get(id) as Member, agent) > near)
      .reduce((sum, [, bytes]) => sum + bytes, 0);
  return { crossRackBytes: beyond(0), crossZoneBytes: beyond(1) };
}
