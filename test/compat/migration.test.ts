// The first release's records stay where they are. What they lack is added in steps that a crash may cut short.
import { expect, it, vi } from "vitest";
import { markRecodes } from "../../services/coordinator/background/recodes.js";
import { surveyIndexes } from "../../services/coordinator/background/survey.js";
import { IndexSurvey, Recodes, Segments } from "../../services/coordinator/state/tables.js";
import { describeOnEachStore } from "../support/fixtures.js";
import { plain } from "../support/rosters.js";
import { scratchFolders } from "../support/segments.js";
import { openDatabase, storeSegments } from "../support/stored-segments.js";

const newFolder = scratchFolders();
const CODE = "rs:k=2,r=2";

describeOnEachStore("segments of the first release", (metadata) => {
  it("get their bucket's index in steps, and are recoded before and after that", async () => {
    const location = metadata() ?? newFolder();
    let db = await openDatabase(location);
    const bucketOf = (i) => ({ 0: "early", 1: "late" })[i % 50] ?? "other";
    await storeSegments(db, 1200, (i) => ({ bucketId: bucketOf(i) }));
    const indexed = () => db.ids("B/", { limit: 9999 });
    const all = await indexed();
    await db.rewrite(all.map((id) => ({ kind: "delete", key: Buffer.from(`B/${id}`) })));
    const recode = async (bucketId) => {
      await db.transact(async (tx) => tx.put(Recodes, bucketId, { code: CODE, afterSegment: "" }));
      while ((await markRecodes({ db })({ roster: plain(8) })) === 0);
    };

    await surveyIndexes({ db })();
    expect(await indexed()).toHaveLength(512);
    await recode("early");
    let steps = 1;
    for (; !(await db.get(IndexSurvey)).finished; steps++) {
      await db.store.close();
      db = await openDatabase(location);
      await surveyIndexes({ db })();
    }
    expect([steps, await indexed()]).toEqual([3, all]);

    const scans = vi.spyOn(db, "scan");
    await recode("late");
    expect(scans.mock.calls.map(([prefix]) => prefix)).not.toContain(Segments.prefix);
    for (const { bucketId, wantedCode } of await db.all(Segments)) {
      expect(wantedCode).toBe(bucketId === "other" ? "" : CODE);
    }
  });
});
