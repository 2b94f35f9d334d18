import type { wire } from "../../../packages/protocol/index.js";
import type { Database } from "../state/database.js";
import { Counter, Index, Rules } from "../state/tables.js";

export async function publicBuckets(db: Database): Promise<wire.PublicBucket[]> {
  const ways = new Map<string, string[]>();
  for await (const page of db.pages(Index.public)) {
    for (const { id, value } of page) ways.set(id, [value.toString()]);
  }
  for await (const page of db.pages(Counter.publicObjects)) {
    const records = await db.getMany(
      Rules,
      page.map(({ id }) => id),
    );
    for (const [i, { id, value }] of page.entries()) {
      const count = Number(value.toString());
      if (count === 0 || records[i]?.rules?.publicAccessBlock?.ignorePublicAcls) continue;
      const acls = count === 1 ? "the ACL of 1 object" : `the ACLs of ${count} objects`;
      ways.set(id, [...(ways.get(id) ?? []), acls]);
    }
  }
  return [...ways.keys()].sort().map((name) => ({ name, by: ways.get(name)?.join(" and ") ?? "" }));
}
