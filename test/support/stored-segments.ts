/** Segment records in a real store, for tests of the indexes and of the walks over them. */
import { onTestFinished } from "vitest";
import { openMetadata } from "../../packages/metadata/index.js";
import { Database } from "../../services/coordinator/state/database.js";
import { saveSegment } from "../../services/coordinator/state/segments.js";
import { seededRandom } from "./random.mjs";
import { segmentOf } from "./rosters.js";

export async function openDatabase(location) {
  const db = new Database(await openMetadata(location));
  onTestFinished(() => db.store.close());
  await db.loadCluster();
  return db;
}

/** Each has three of the nodes n0 to n7. `fieldsOf` gives more of the i-th one's fields. */
export async function storeSegments(db, count, fieldsOf) {
  const random = seededRandom("segments");
  const segments = Array.from({ length: count }, (_, i) => {
    const [segment, first] = [segmentOf("rs:k=2,r=1"), random.below(6)];
    const chunks = segment.chunks.map((it) => ({ ...it, nodeId: `n${first + it.index}` }));
    return { ...segment, id: random.bytes(16).toString("hex"), chunks, ...fieldsOf(i) };
  });
  for (let at = 0; at < count; at += 200) {
    await db.transact(async (tx) => {
      for (const segment of segments.slice(at, at + 200)) saveSegment(tx, segment.id, segment);
    });
  }
  return segments;
}
