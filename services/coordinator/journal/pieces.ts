/**
 * Once the metadata is large, a keeper's copy leaves out the _bulk_ tables, which grow with the
 * objects. Those are kept in _pieces_: a checkpoint for each range of keys, and a log of the changes
 * since. Each piece is a segment, so it is placed, repaired, scrubbed and deleted like any other.
 *
 *     ranges' checkpoints    [ ... o/b/f )  [ o/b/f ... o/b/q )  [ o/b/q ... )    each of its own time
 *     log pieces             positions (10, 40]   (40, 70]
 *     a keeper's copy        the other tables, the pieces' own records, and all changes after 70
 *
 * A recovery applies them in that order. Changes carry whole values, so one that a checkpoint already
 * has does no harm when it is applied again.
 */
import { Geometry } from "../../../packages/chunk/index.js";
import type { Nodes } from "../../../packages/client/index.js";
import { FormatError, intact } from "../../../packages/errors/index.js";
import type { Segment } from "../policy/records.js";
import { BULK_TABLES, changeLists, type Journaled } from "../state/tables.js";

/** The first change in a keeper's copy that leaves the bulk tables out. No store has this key. */
export const SPLIT_MARKER: Journaled = {
  key: Buffer.from("!partial-copy"),
  value: Buffer.alloc(0),
  deleted: false,
};

const MAGIC = Buffer.from("REGROWJP");
const VERSION = Buffer.of(0, 1);
const BULK_PREFIXES = new Set(BULK_TABLES.map(({ prefix }) => prefix));

export function isBulk({ key }: Journaled): boolean {
  return BULK_PREFIXES.has(key.toString("latin1", 0, 2));
}

export function encodePiece(changes: Journaled[]): Buffer {
  return Buffer.concat([MAGIC, VERSION, changeLists.encode({ changes })]);
}

/** Each stripe is checked against the segment's digests. `addresses` are those of the nodes that answer. */
export async function readPiece(
  nodes: Nodes,
  { id, layout, seal, chunks: placements }: Segment,
  addresses: ReadonlyMap<string, string>,
  signal: AbortSignal,
): Promise<Journaled[]> {
  const chunks = placements.map(({ index, id: placementId, nodeId, damaged, codeState }) => ({
    ...{ index, placementId, nodeId, codeState },
    ...{ address: addresses.get(nodeId) ?? "", ticket: "", doubtful: damaged },
  }));
  const located = { id, offset: 0, layout, seal, chunks, slice: null };
  // The scrub that follows a recovery reports any damage.
  const reader = nodes.reader(located, { onDamage() {} });
  const stripes: Buffer[] = [];
  for (const { stripe } of new Geometry(layout).partsOf({ start: 0, length: layout.dataBytes })) {
    stripes.push(await reader.readStripe(stripe, signal));
  }
  const bytes = Buffer.concat(stripes);
  const [magic, version] = [
    bytes.subarray(0, MAGIC.length),
    bytes.subarray(MAGIC.length, MAGIC.length + VERSION.length),
  ];
  intact(magic.equals(MAGIC), `segment ${id} is no piece of the journal`);
  if (!version.equals(VERSION)) {
    throw new FormatError(`segment ${id} is a piece of the journal from a later release of regrow`);
  }
  return changeLists.decode(bytes.subarray(MAGIC.length + VERSION.length)).changes;
}
