/**
 * The first release reads only whole segments. So it is shown a slice as a segment of its own, with
 * one stripe and a code of plain copies. A storage node makes the chunks up as they are read.
 */
import { resolveCode } from "../codes/index.js";
import { tableRoot } from "./digests.js";
import { chooseLayout, Geometry } from "./geometry.js";

const CODE = "rs:k=1,r=2";

export interface StandIn {
  readonly geometry: Geometry;
  /** The chunks' digests are left as zeros, since only a repair would check them. */
  readonly table: Buffer;
  readonly root: Buffer;
}

/** The stand-in's segment id is the content's id. */
export function standInFor(contentId: string, slice: { size: number; digest: Buffer }): StandIn {
  const geometry = new Geometry(chooseLayout(resolveCode(CODE), slice.size));
  const table = Buffer.concat([slice.digest], geometry.tableBytes);
  return { geometry, table, root: tableRoot(Buffer.from(contentId, "hex"), geometry, table) };
}
