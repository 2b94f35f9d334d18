// What every metadata store must do.
import { afterAll, afterEach, beforeAll, beforeEach, expect, it } from "vitest";
import { seededBytes, seededRandom } from "../../../test/support/random.mjs";
import {
  add,
  bytes,
  check,
  empty,
  equals,
  put,
  read,
  remove,
  write,
} from "../../../test/support/redis-batches.js";
import {
  MAX_CALL_BYTES,
  MAX_ITEMS,
  MAX_KEY_BYTES,
  MAX_PENDING_CALLS,
  MAX_VALUE_BYTES,
  mayContinue,
  openMetadata,
  RANGE_BYTES,
} from "../index.js";

const FIRST = Buffer.alloc(0);
const LAST = Buffer.alloc(MAX_KEY_BYTES + 1, 0xff);
const hex = (buffer) => buffer?.toString("hex");

let store = null;
let other = null;

/**
 * `start` resolves with a `url`, under which each test gets a store of its own, and `stop`. If it
 * also has `create`, that is given the store's name first.
 */
export function contract(start) {
  let backend = null;
  let count = 0;
  beforeAll(async () => {
    backend = await start();
  });
  afterAll(() => backend.stop());
  beforeEach(async () => {
    // A new subfolder, or a new database.
    await backend.create?.(count);
    const location = `${backend.url}/${count++}`;
    store = await openMetadata(location);
    other = await openMetadata(location);
  });
  afterEach(() => Promise.all([store.close(), other.close()]));
  semantics();
  races();
  limits();
}

/** The interface, restated over a Map of hex strings. */
function createModel() {
  let entries = new Map();
  const range = (start, end) =>
    [...entries]
      .filter(([key]) => key >= hex(start) && key < hex(end))
      .sort(([a], [b]) => (a < b ? -1 : 1));
  const holds = (c) =>
    c.kind === "empty"
      ? range(c.start, c.end).length === 0
      : entries.get(hex(c.key)) === hex(c.value);
  const model = { sequence: 0, range, get: (key) => entries.get(hex(key)) };
  model.commit = ({ conditions, changes }) => {
    if (!conditions.every(holds)) return false;
    const next = new Map(entries);
    for (const { kind, key, value, amount } of changes) {
      let after = kind === "put" ? value : undefined;
      if (kind === "add") {
        const text = Buffer.from(next.get(hex(key)) ?? "30", "hex").toString();
        if (String(Number.parseInt(text, 10)) !== text) return "rejected";
        if (Number(text) + amount !== 0) after = bytes(String(Number(text) + amount));
      }
      if (after === undefined) next.delete(hex(key));
      else next.set(hex(key), hex(after));
    }
    entries = next;
    if (changes.length > 0) model.sequence++;
    return true;
  };
  return model;
}

function semantics() {
  it("agrees with a model over random batches and reads of binary keys", async () => {
    const random = seededRandom("metadata");
    const model = createModel();
    const some = (most, make) => Array.from({ length: random.below(most + 1) }, make);
    const byte = () => random.pick([0x00, 0x28, 0x80, 0xff]);
    const bound = () => Buffer.from(some(3, byte));
    const key = () => Buffer.from([byte(), ...some(2, byte)]);
    const value = () => random.pick([FIRST, random.bytes(9), bytes(String(random.below(5) - 2))]);
    const current = (k) =>
      equals(k, model.get(k) === undefined ? undefined : Buffer.from(model.get(k), "hex"));
    const condition = () =>
      random.pick([
        current(key()),
        current(key()),
        equals(key(), value()),
        empty(bound(), bound()),
      ]);
    const change = () =>
      random.pick([put(key(), value()), remove(key()), add(key(), random.below(5) - 2)]);
    const outcomes = new Set();
    for (let step = 0; step < 300; step++) {
      const batch = { conditions: some(2, condition), changes: some(4, change) };
      const outcome = await store.commit(batch).catch(() => "rejected");
      expect(outcome, `step ${step}`).toBe(model.commit(batch));
      outcomes.add(outcome);
      const [keys, start, end, limit] = [some(4, key), bound(), bound(), random.below(20)];
      const [values, entries, sequence] = await Promise.all([
        other.get(keys),
        other.range(start, end, limit),
        other.sequence(),
      ]);
      expect(values.map(hex)).toEqual(keys.map(model.get));
      expect(entries.map((e) => [hex(e.key), hex(e.value)])).toEqual(
        model.range(start, end).slice(0, limit),
      );
      expect(sequence).toBe(model.sequence);
    }
    expect(outcomes).toEqual(new Set([true, false, "rejected"]));
  });

  it("appends under consecutive numbers, also from two handles at once", async () => {
    const key = bytes("log");
    const append = (text) => ({ kind: "append", key, value: bytes(text) });
    await write(store, append("a"), append("b"));
    await Promise.all([write(store, append("c")), write(other, append("c"))]);
    const entries = await store.range(key, bytes("loh"), 10);
    expect(entries.map((entry) => `${entry.key}=${entry.value}`)).toEqual([
      "log=4",
      "log0000000000000001=a",
      "log0000000000000002=b",
      "log0000000000000003=c",
      "log0000000000000004=c",
    ]);
  });

  it("treats the shared counters and log like any others, once a batch is acknowledged", async () => {
    const append = (text) => ({ kind: "append", key: bytes("+"), value: bytes(text) });
    await write(store, add("#a", 2), add("#b", 1), append("x"));
    await write(other, add("#b", -1), append("y"));
    const listed = (await store.range(FIRST, LAST, 3)).map(({ key, value }) => `${key}=${value}`);
    expect(listed).toEqual(["#a=2", "+=2", "+0000000000000001=x"]);
    await write(store, add("#a", 1), append("z"));
    expect(await check(other, equals("+", "2"))).toBe(false);
    await write(store, add("#a", 1), add("#c", 1));
    expect(await check(other, empty("#c", "#d"))).toBe(false);
    await write(store, add("#a", 1), add("#c", 1));
    await write(other, put("#a", "10"), add("#a", 1), remove("#c"));
    expect(await read(store, "#a", "#c", "+0000000000000003")).toEqual(["11", undefined, "z"]);
    expect(await store.sequence()).toBe(6);
  });

  it("adds exactly up to the largest safe integer, and refuses to pass it", async () => {
    const most = Number.MAX_SAFE_INTEGER;
    await write(
      store,
      add("up", most - 1),
      add("up", 1),
      add("down", -most),
      add("zero", 5),
      add("zero", -5),
    );
    await expect(write(store, add("up", 1))).rejects.toThrow(/not a safe integer/);
    await expect(write(store, add("down", -1))).rejects.toThrow(/not a safe integer/);
    expect(await read(store, "up", "down", "zero")).toEqual([`${most}`, `${-most}`, undefined]);
  });

  it("leaves nothing of a batch that fails half way, and spares its neighbours", async () => {
    const texts = [
      "",
      "x",
      "1.5",
      "1e3",
      "0x10",
      " 1",
      "1\n",
      "1\0",
      "01",
      "-0",
      "+1",
      "9007199254740992",
    ];
    const failing = texts.map((text) =>
      write(store, put("half", "way"), put("n", text), add("n", -1)).catch((e) => e),
    );
    expect(await write(store, put("neighbour", "kept"))).toBe(true);
    for (const error of await Promise.all(failing)) {
      expect(error).toMatchObject({ name: "MetadataError", outcomeUnknown: false });
    }
    expect(await read(other, "half", "n", "neighbour")).toEqual([undefined, undefined, "kept"]);
    expect(await other.sequence()).toBe(1);
  });

  it("checks a batch without changes, and does not count it", async () => {
    await write(store, put("a", ""));
    expect(await check(other, equals("a", ""), equals("b", undefined), empty("b", "c"))).toBe(true);
    expect(await check(other, equals("a", undefined))).toBe(false);
    expect(await check(other, equals("b", ""))).toBe(false);
    expect(await store.sequence()).toBe(1);
  });

  it("reports no hazard when set up as documented", async () => {
    expect(await store.hazards()).toEqual([]);
  });

  it("finishes calls under way when closed, refuses later ones, and leaves other handles open", async () => {
    const pending = write(store, put("a", "1"));
    await store.close();
    expect(await pending).toBe(true);
    await expect(read(store, "a")).rejects.toThrow(/closed/);
    expect(await write(other, add("a", 1))).toBe(true);
    expect(await read(other, "a")).toEqual(["2"]);
  });
}

function races() {
  it("lets exactly one of many racing batches claim an empty range", async () => {
    const claims = Array.from({ length: 40 }, (_, i) =>
      [store, other][i % 2].commit({ conditions: [empty("a", "b")], changes: [put(`a${i}`, "")] }),
    );
    expect((await Promise.all(claims)).filter(Boolean)).toHaveLength(1);
    expect(await store.range(FIRST, LAST, 100)).toHaveLength(1);
  });

  it("logs racing changes to a key in the order in which they took effect", async () => {
    const increment = async (handle) => {
      for (let done = 0; done < 15; ) {
        const [before] = await read(handle, "k");
        const after = String(Number(before ?? 0) + 1);
        const logged = { kind: "append", key: bytes("+"), value: bytes(after) };
        const batch = { conditions: [equals("k", before)], changes: [put("k", after), logged] };
        if ((await handle.commit(batch)) && ++done % 5 === 0) await read(handle, "+");
      }
    };
    await Promise.all([store, other, store, other].map(increment));
    const entries = await store.range(bytes("+0"), bytes(","), 100);
    expect(entries.map(({ value }) => Number(value))).toEqual(entries.map((_, i) => i + 1));
    expect(entries).toHaveLength(60);
  });

  it("lets only one of two batches through, if each breaks the other's condition", async () => {
    for (let round = 0; round < 20; round++) {
      const [a, b, bucket, folder] = ["a", "b", "bucket", "folder/"].map((it) => `${round}${it}`);
      await write(store, put(bucket, ""));
      const outcomes = await Promise.all([
        store.commit({ conditions: [equals(a, undefined)], changes: [put(b, "")] }),
        other.commit({ conditions: [equals(b, undefined)], changes: [put(a, "")] }),
        store.commit({ conditions: [equals(bucket, "")], changes: [put(`${folder}k`, "")] }),
        other.commit({ conditions: [empty(folder, `${folder}z`)], changes: [remove(bucket)] }),
      ]);
      expect([outcomes[0] + outcomes[1], outcomes[2] + outcomes[3]]).toEqual([1, 1]);
    }
  });

  it("loses no update among compare-and-swap loops, and shows no half of a batch", async () => {
    const increment = async (handle) => {
      for (let done = 0; done < 10; ) {
        const [left, right] = await read(handle, "left", "right");
        expect(right).toBe(left);
        const changes = [put("left", String(Number(left ?? 0) + 1)), add("right", 1)];
        if (await handle.commit({ conditions: [equals("left", left)], changes })) done++;
      }
    };
    await Promise.all([store, other, store, other].map(increment));
    expect(await read(store, "left", "right")).toEqual(["40", "40"]);
    expect(await other.sequence()).toBe(40);
  });
}

function limits() {
  it("takes the most items in a batch, a get and a range", async () => {
    const keys = Array.from({ length: MAX_ITEMS }, (_, i) => bytes(String(i).padStart(5, "0")));
    expect(await write(store, ...keys.map((key) => put(key, key)))).toBe(true);
    expect((await other.get(keys)).join()).toBe(keys.join());
    expect((await other.range(FIRST, LAST, MAX_ITEMS)).map((e) => e.key).join()).toBe(keys.join());
    expect(await check(store, ...keys.map((key) => equals(key, key)))).toBe(true);
  });

  it("takes the longest key and value, and resumes a listing after that key", async () => {
    const key = Buffer.alloc(MAX_KEY_BYTES, 0xfe);
    const value = seededBytes("value", MAX_VALUE_BYTES);
    await write(store, put(key, value), put([0xff], "next"));
    expect((await other.get([key]))[0].equals(value)).toBe(true);
    const rest = await other.range(Buffer.concat([key, Buffer.of(0)]), LAST, 5);
    expect(rest).toEqual([{ key: Buffer.of(0xff), value: bytes("next") }]);
    const tooMany = Array(MAX_CALL_BYTES / MAX_VALUE_BYTES + 1).fill(key);
    await expect(other.get(tooMany)).rejects.toThrow(/a read may return at most/);
  });

  it("ends a range at its budget of bytes, and shows that it may continue", async () => {
    const count = RANGE_BYTES / MAX_VALUE_BYTES;
    for (let i = 0; i <= count; i++)
      await write(store, put(`k${i}`, Buffer.alloc(MAX_VALUE_BYTES)));
    const first = await store.range(FIRST, LAST, 100);
    const rest = await store.range(bytes(`k${count}`), LAST, 100);
    expect([first, rest].map((page) => [page.length, mayContinue(page, 100)])).toEqual([
      [count, true],
      [1, false],
    ]);
  });

  it("refuses what is past a limit, and names the limit", async () => {
    const large = { kind: "put", key: bytes("a"), value: Buffer.alloc(MAX_VALUE_BYTES) };
    await expect(read(store, "")).rejects.toThrow(/key must have 1 to 1500 bytes/);
    await expect(write(store, remove(LAST))).rejects.toThrow(/key must have 1 to 1500 bytes/);
    await expect(write(store, put("a", Buffer.alloc(MAX_VALUE_BYTES + 1)))).rejects.toThrow(
      /value must/,
    );
    await expect(write(store, add("a", 0.5))).rejects.toThrow(/safe integer, not 0.5/);
    await expect(write(store, ...Array(MAX_ITEMS + 1).fill(remove("a")))).rejects.toThrow(
      /to 10000/,
    );
    await expect(write(store, ...Array(64).fill(large))).rejects.toThrow(/batch may hold at most/);
    await expect(store.get(Array(MAX_ITEMS + 1).fill(bytes("a")))).rejects.toThrow(/to 10000/);
    await expect(store.range(FIRST, LAST, -1)).rejects.toThrow(/limit of a range/);
    expect(await store.sequence()).toBe(0);
  });

  it("refuses a call at once when too many are waiting", async () => {
    const waiting = Array.from({ length: MAX_PENDING_CALLS }, () => store.sequence());
    await expect(store.sequence()).rejects.toThrow(/overloaded/);
    await Promise.all(waiting);
    expect(await store.sequence()).toBe(0);
  });
}
