// Seeded histories of puts, deletes, locks and days that pass, against a plain list for each key.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect, it, vi } from "vitest";
import { openMetadata } from "../../../packages/metadata/index.js";
import { messageCodec, newId } from "../../../packages/protocol/index.js";
import { seededRandom } from "../../../test/support/random.mjs";
import { sweepPage } from "../background/lifecycle.js";
import { timingOf } from "../policy/timing.js";
import { Database } from "../state/database.js";
import { Buckets, Objects, Tombstones } from "../state/tables.js";
import { stageRules } from "./bucket-rules.js";
import { setObjectRules } from "./object-rules.js";
import { deleteObject, replaceObject } from "./replacing.js";
import { readVersions } from "./version-listing.js";

const DAY = 86_400_000;
const STEPS = 150;
const KEYS = ["a", "a\0", "a/b", "b"];
const MODES = ["GOVERNANCE", "COMPLIANCE"];
const CALL = { principal: { kind: "service" } };
const message = (name, fields) => messageCodec(name).create(fields);

/** Each key has a list of versions, newest first. A method returns false if it is refused. */
class Model {
  keys = new Map(KEYS.map((key) => [key, []]));
  versioning = "UNVERSIONED";
  rules = [];

  add(key, fields) {
    const named = this.versioning === "ENABLED";
    const kept = this.keys.get(key).filter((version) => named || version.named);
    if (kept[0] && kept[0] === this.keys.get(key)[0]) kept[0].replacedAt = Date.now();
    const isKept = !fields.marker || this.versioning !== "UNVERSIONED";
    this.keys.set(key, isKept ? [{ ...fields, named, at: Date.now() }, ...kept] : kept);
  }

  isRetained({ retention }, bypass) {
    return retention?.untilMs > Date.now() && !(bypass && retention.mode === "GOVERNANCE");
  }

  remove(key, version, bypass) {
    if (version.hold || this.isRetained(version, bypass)) return false;
    const versions = this.keys.get(key);
    versions.splice(versions.indexOf(version), 1);
    return true;
  }

  retain(version, retention, bypass) {
    const { mode, untilMs } = version.retention ?? {};
    const extended = retention?.mode === mode && retention?.untilMs >= untilMs;
    if (this.isRetained(version, bypass) && !extended) return false;
    version.retention = retention;
    return true;
  }

  /** Removes or hides one version that is due, and says whether there was one. */
  expireOne(key) {
    const passed = (since, days) => days > 0 && (Math.ceil(since / DAY) + days) * DAY <= Date.now();
    const versions = this.keys.get(key);
    const any = (version, test) =>
      this.rules.some(
        (rule) =>
          key.startsWith(rule.prefix) &&
          (rule.tags.length === 0 || version.tagged) &&
          (version.size ?? 0) >= rule.leastBytes &&
          test(rule),
      );
    for (const [i, version] of [...versions.entries()].slice(1).reverse()) {
      const due = (it) => i > it.keptVersions && passed(version.replacedAt, it.oldVersionDays);
      if (any(version, due) && this.remove(key, version)) return true;
    }
    const [latest] = versions;
    if (
      !latest ||
      !any(latest, (it) => passed(latest.at, it.expireDays) || (latest.marker && it.expireMarkers))
    )
      return false;
    if (latest.marker) return versions.length === 1 && this.remove(key, latest);
    this.add(key, { marker: true });
    return true;
  }
}

const directory = mkdtempSync(join(tmpdir(), "regrow-versions-"));
const db = new Database(await openMetadata(directory));
await db.loadCluster();
vi.useFakeTimers({ toFake: ["Date"] });
afterAll(() => db.store.close().then(() => rmSync(directory, { recursive: true })));

/** Of one host, whose clock agrees. */
const view = () => ({
  roster: { nowMs: Date.now(), members: [{ id: "node", record: { report: {} } }] },
  skewsMs: [0],
  nodeSkewsMs: new Map([["node", 0]]),
});
const context = {
  ...{ db, views: { trusted: async () => view() }, log: { debug() {} } },
  timing: timingOf({ deadAfterMs: 3_600_000, gcGraceMs: 600_000, multipartExpiryMs: 0 }),
};
const isDone = (call) =>
  call.then(
    () => true,
    (error) => (error.code === "PERMISSION_DENIED" ? false : Promise.reject(error)),
  );

/** Each step does one thing to the bucket and to the model. `seen` counts what came of it. */
function stepsOf(bucket, model, random, locked, seen) {
  const inBucket = (work) => db.transact(async (tx) => work(tx, await tx.get(Buckets, bucket)));
  const setRules = (changes) => inBucket((tx, record) => stageRules(context, tx, record, changes));
  const coin = () => random.below(2) === 0;
  const someRetention = () =>
    coin() ? null : { mode: random.pick(MODES), untilMs: Date.now() + 1 + random.below(3 * DAY) };
  const agree = async (name, call, expected) => {
    expect(await isDone(call), name).toBe(expected);
    seen.add(`${name} ${expected ? "done" : "refused"}`);
  };
  const setOwn = (key, { id: contentId }, part, rules, bypassGovernance) => {
    const request = { bucket, key, contentId, parts: [part], rules, bypassGovernance };
    return setObjectRules(context, message("SetObjectRulesRequest", request), CALL);
  };
  const remove = (fields) =>
    deleteObject(context, message("DeleteObjectRequest", { bucket, ...fields }), CALL);
  return {
    async put(key) {
      const [id, size, tagged] = [newId("content"), random.below(4), coin()];
      const retention = locked ? someRetention() : null;
      const rules = { tags: tagged ? [{ name: "t", value: "" }] : [], retention };
      const object = Objects.codec.create({ contentId: id, size, rules });
      await inBucket((tx, record) => replaceObject(context, tx, record, { key }, object, view()));
      model.add(key, { id, size, tagged, retention });
    },
    async delete(key) {
      const [id, [latest]] = [newId("content"), model.keys.get(key)];
      await remove({ key, markerId: id, regardless: true, contentId: latest?.id });
      model.add(key, { id, marker: true });
    },
    async remove(key, version, bypassGovernance = coin()) {
      if (!version) return;
      const call = remove({ key, contentId: version.id, permanently: true, bypassGovernance });
      await agree("remove", call, model.remove(key, version, bypassGovernance));
    },
    async retain(key, version, bypass = coin(), retention = someRetention()) {
      if (!locked || !version || version.marker) return;
      const call = setOwn(key, version, "retention", { retention }, bypass);
      await agree("retain", call, model.retain(version, retention, bypass));
    },
    async hold(key, version) {
      if (!locked || !version || version.marker) return;
      version.hold = !version.hold;
      await setOwn(key, version, "legalHold", { legalHold: version.hold ? "ON" : "OFF" });
    },
    async switchVersioning() {
      if (model.versioning === "ENABLED" && locked) return;
      model.versioning = model.versioning === "ENABLED" ? "SUSPENDED" : "ENABLED";
      const lock = locked ? message("ObjectLock", {}) : null;
      await setRules({ versioning: model.versioning, lock });
    },
    async setLifecycle() {
      const chosen = {
        tags: coin() ? [{ name: "t", value: "" }] : [],
        leastBytes: random.below(3),
      };
      model.rules = [
        { ...chosen, expireDays: 1 + random.below(2) },
        { oldVersionDays: 1, keptVersions: random.below(3), ...(coin() && chosen) },
        { expireMarkers: true },
      ]
        .filter(() => random.below(4) > 0)
        .map((rule, i) => ({ ...rule, id: `${i}`, prefix: random.pick(["", "", "a"]) }))
        .map((rule) => message("LifecycleRule", rule));
      await setRules({ lifecycle: model.rules });
    },
    async wait() {
      vi.setSystemTime(Date.now() + random.below(2 * DAY));
      // One expiry can make another due, which the next walk finds.
      for (let before, now = await listed(bucket, 0); before !== JSON.stringify(now); ) {
        before = JSON.stringify(now);
        while (await sweepPage(context, bucket, Date.now()));
        now = await listed(bucket, 0);
      }
      for (const key of KEYS) while (model.expireOne(key)) seen.add(`expired ${model.versioning}`);
    },
  };
}

async function listed(bucket, limit) {
  const found = [];
  for (let after = { startAfter: "", belowSequence: 0 }, more = true; more; ) {
    const page = await readVersions(db, bucket, { prefix: "", delimiter: "", limit, ...after });
    for (const { key, sequence, found: version } of page.items) {
      const { contentId: id, marker, versioned: named } = version.object;
      found.push({ key, id, marker, named, current: !version.old });
      after = { startAfter: key, belowSequence: sequence };
    }
    more = page.more;
  }
  return found;
}

it("keeps the versions that a plain model keeps, and reclaims only the others", async () => {
  const seen = new Set();
  for (let seed = 0; seed < 12; seed++) {
    const [bucket, model, random] = [`bucket-${seed}`, new Model(), seededRandom(seed)];
    vi.setSystemTime(20_000 * DAY + random.below(DAY));
    await db.transact(async (tx) => {
      await tx.get(Buckets, bucket);
      tx.put(Buckets, bucket, Buckets.codec.create({ name: bucket, id: newId("bucket") }));
    });
    const locked = seed % 2 === 1;
    const steps = stepsOf(bucket, model, random, locked, seen);
    if (locked) await steps.switchVersioning();
    const names = [...Object.keys(steps), "put", "put", "put", "wait"];
    const stored = new Set();
    for (let step = 0; step < STEPS; step++) {
      const [name, key] = [random.pick(names), random.pick(KEYS)];
      if (name !== "switchVersioning" || step > STEPS / 4)
        await steps[name](key, random.pick(model.keys.get(key)));
      const found = await listed(bucket, random.pick([1, 3, 0]));
      const wanted = [...model.keys].flatMap(([key, all]) => all.map((it, i) => [key, it, i]));
      // The model learns the id of a marker that a rule has made.
      for (const [i, [, version]] of wanted.entries()) version.id ??= found[i]?.id;
      expect(found, `seed ${seed}, step ${step}: ${name}`).toEqual(
        wanted.map(([key, { id, marker = false, named }, i]) => {
          return { key, id, marker, named, current: i === 0 && !marker };
        }),
      );
      for (const { id } of found) stored.add(id);
    }
    const left = new Set((await listed(bucket, 0)).map(({ id }) => id));
    for (const id of stored) expect(!(await db.get(Tombstones, id)), id).toBe(left.has(id));
  }
  expect([...seen].sort()).toEqual([
    ...["expired ENABLED", "expired SUSPENDED", "expired UNVERSIONED"],
    ...["remove done", "remove refused", "retain done", "retain refused"],
  ]);
});
