import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { CODE_GENERATION } from "../../../packages/codes/index.js";
import { openMetadata } from "../../../packages/metadata/index.js";
import { plain } from "../../../test/support/rosters.js";
import { Database } from "../state/database.js";
import { Leader } from "../state/tables.js";
import { usableCode } from "./buckets.js";

it("refuses a code that the leading coordinator's release does not know", async () => {
  const directory = mkdtempSync(join(tmpdir(), "regrow-buckets-"));
  const db = new Database(await openMetadata(directory));
  onTestFinished(() => db.store.close().then(() => rmSync(directory, { recursive: true })));
  await db.loadCluster();
  const lead = (record) =>
    db.replay([{ key: Buffer.from(Leader.prefix), value: Leader.codec.encode(record) }]);
  const use = (spec) => usableCode({ db }, spec, plain(0));

  await lead({ holder: "released" });
  await expect(use("lrc:k=4,l=2,g=1")).rejects.toThrow("still leads the coordinators");
  await expect(use("4+2")).resolves.toMatchObject({ n: 6 });
  await lead({ holder: "upgraded", codeGeneration: CODE_GENERATION });
  await expect(use("lrc:k=4,l=2,g=1")).resolves.toMatchObject({ n: 7 });
});
