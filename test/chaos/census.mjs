// What is really left of each object: the metadata's placements, held against the disks and against
// what the faults have done. The product's own margins do not count damage that it has not yet met.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { built } from "../support/product.mjs";
import { BUCKET } from "./recorded-client.mjs";

const { resolveCode } = built("codes");
const { chunkName } = built("protocol");
const { ObjectsService } = built("rpc");

const LOOKUPS_AT_ONCE = 8;

/**
 * Every segment of every object, as `{ key, id, code, chunks, margin }`. A chunk is
 * `{ index, node, path, sound }`, and `margin` is how many more nodes the segment could lose.
 */
export async function takeCensus(rig, history) {
  const keys = [];
  for await (const { key } of rig.cluster.client.list(BUCKET)) keys.push(key);
  const segments = [];
  while (keys.length > 0) {
    const some = keys.splice(0, LOOKUPS_AT_ONCE).map((key) => inspect(rig, history, key));
    segments.push(...(await Promise.all(some)).flat());
  }
  // A pack is listed once, under one of its keys.
  return [...new Map(segments.map((segment) => [segment.id, segment])).values()];
}

async function inspect(rig, history, key) {
  const segments = await locate(rig, key);
  const gone = chunksOf(segments).filter(({ sound, path }) => sound && !existsSync(path));
  // A chunk may be moved and deleted between the two looks, but then its placement goes first.
  const placed = gone.length > 0 ? chunksOf(await locate(rig, key)) : [];
  for (const chunk of gone) {
    chunk.sound = false;
    if (!placed.some(({ sound, path }) => sound && path === chunk.path)) continue;
    // Repair would hide this, and it is how clean-up loses data.
    history.problem("vanished-chunk", `no fault removed ${chunk.path}, a chunk of ${key}`, key);
    rig.ruined.add(chunk.path);
  }
  return segments.map((segment) => ({ ...segment, margin: marginOf(segment, rig.away) }));
}

export function chunksOf(segments) {
  return segments.flatMap(({ chunks }) => chunks);
}

export function marginOf({ code, chunks }, away) {
  const usable = chunks.filter(({ sound, node }) => sound && !away.has(node));
  // A move that is under way may yet trade a usable chunk for one on a node that is away.
  const takers = [...away].filter((node) => !chunks.some((chunk) => chunk.node === node));
  return code.margin(usable.map(({ index }) => index)) - takers.length;
}

/** No object of the workload has more segments than one answer holds. */
async function locate(rig, key) {
  const request = {
    bucket: BUCKET,
    key,
    start: 0,
    end: Number.MAX_SAFE_INTEGER,
    readsSlices: true,
  };
  const { located } = await rig.cluster.client.session
    .call(ObjectsService.GetObject, request, {})
    .catch((error) => (error.code === "NO_SUCH_KEY" ? {} : Promise.reject(error)));
  return (located?.segments ?? []).map(({ id, layout, chunks }) => ({
    key,
    id,
    code: resolveCode(layout.code),
    chunks: chunks.map(({ index, nodeId, placementId }) => {
      const node = rig.nodes.find(({ knownId }) => knownId === nodeId);
      const name = chunkName({ segmentId: id, index, placementId });
      const path = node && join(node.dir, "chunks", id.slice(0, 2), name);
      return { index, node, path, sound: node !== undefined && !rig.ruined.has(path) };
    }),
  }));
}
