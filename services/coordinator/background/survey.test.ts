import { expect, it, vi } from "vitest";
import { rosterOf } from "../../../test/support/rosters.js";
import { scratchFolders } from "../../../test/support/segments.js";
import { openDatabase, storeSegments } from "../../../test/support/stored-segments.js";
import { Buckets, Segments } from "../state/tables.js";
import { surveyDomains } from "./survey.js";

const newFolder = scratchFolders();

it("looks only at the segments of nodes that got new labels, and finds the crowded ones", async () => {
  const db = await openDatabase(newFolder());
  await db.transact(async (tx) =>
    tx.put(Buckets, "b", Buckets.codec.create({ code: "rs:k=2,r=1" })),
  );
  const segments = await storeSegments(db, 200, (i) => ({
    indexedByGroup: true,
    group: 1 + (i % 9),
  }));
  const labelled = (hosts) => {
    const roster = rosterOf([...hosts].map((host) => ({ host })));
    for (const [i, { record }] of roster.members.entries())
      record.relabels = Number(hosts[i] !== `${i}`);
    return { roster };
  };
  const survey = surveyDomains({ db });
  while ((await survey(labelled("01234567"))) === 0);

  const scans = vi.spyOn(db, "scan");
  // The second node gets its label while the first one's segments are being looked at.
  expect(await survey(labelled("11234567"))).toBe(0);
  while ((await survey(labelled("11234566"))) === 0);
  expect(scans.mock.calls.map(([prefix]) => prefix)).not.toContain(Segments.prefix);
  const atAnEnd = segments.filter(({ chunks }) => ["n0", "n5"].includes(chunks[0].nodeId));
  const crowded = (await db.all(Segments)).filter(({ crowded }) => crowded);
  expect(crowded.map(({ id }) => id)).toEqual(atAnEnd.map(({ id }) => id).sort());
});
