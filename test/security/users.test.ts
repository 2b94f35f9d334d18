import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, describe, expect, it, vi } from "vitest";
import { sharedCluster } from "../support/fixtures.js";
import { built, eventually, sha256 } from "../support/product.mjs";
import { seededBytes } from "../support/random.mjs";
import { outcome } from "./catalogue.js";
import { CODE } from "./scene.js";

const { TICKET_LIFE_MS, TICKET_REUSE_MS } = built("credentials");

let cluster;
const options = { nodes: 3, coordinators: 2, clocks: true, flags: { "dead-after": "10m" } };
sharedCluster(options, async (started) => {
  cluster = started;
  for (const bucket of ["none", "read", "write", "admin", "long"]) {
    await cluster.client.createBucket(bucket, { code: CODE });
    await cluster.client.put(bucket, "key", "text");
  }
});

describe("regrow key", () => {
  const json = async (...args) => JSON.parse((await cluster.cli([...args, "--json"])).stdout);

  it("makes a key with a right for each bucket, lists it and revokes it", async () => {
    const rights = ["--read", "read,long", "--write", "write", "--admin", "admin"];
    const { token, accessKey, secretKey, ...key } = await json("key", "create", "ann", ...rights);
    expect(token).toBe(`${accessKey}:${secretKey}`);
    expect(await json("key", "ls")).toEqual([key]);

    const client = cluster.connect({ token });
    const [yes, no] = ["OK", "PERMISSION_DENIED"];
    const mayDo = async (bucket) => [
      await outcome(cluster.read(bucket, "key", {}, client)),
      await outcome(client.put(bucket, "new", "text")),
      await outcome(client.delete(bucket, "key")),
      await outcome(client.recodeBucket(bucket, CODE)),
    ];
    expect(await mayDo("none")).toEqual([no, no, no, no]);
    expect(await mayDo("read")).toEqual([yes, no, no, no]);
    expect(await mayDo("write")).toEqual([yes, yes, yes, no]);
    expect(await mayDo("admin")).toEqual([yes, yes, yes, yes]);
    expect(await cluster.cli(["key", "create", "--admin", "*", "--token", token])).toMatchObject({
      code: 1,
      stderr: "regrow: the key has no admin right on the cluster\n",
    });

    const clients = cluster.coordinators.map(({ address }) =>
      cluster.connect({ token, endpoint: address }),
    );
    for (const each of clients) await each.listBuckets();
    expect(await json("key", "revoke", token)).toEqual({ id: accessKey });
    for (const each of clients)
      await eventually(async () => (await outcome(each.listBuckets())) === "UNAUTHENTICATED");
  });

  it("makes a key that expires", async () => {
    const { token } = await json("key", "create", "--read", "*", "--expires-in", "1ms");
    await expect(cluster.connect({ token }).listBuckets()).rejects.toThrow("has expired");
  });

  it("refuses a key without a right, or with one on no possible bucket", async () => {
    for (const [args, cause] of [
      [[], "give the key a right"],
      [["--read", "photos/*"], "is not a bucket name"],
    ]) {
      const { code, stderr } = await cluster.cli(["key", "create", ...args]);
      expect([code, stderr]).toEqual([2, expect.stringContaining(cause)]);
    }
  });
});

describe("a transfer that outlasts its tickets", () => {
  const SEGMENT_BYTES = 64 << 10;
  // Few enough segments for the first answer to locate them all, and more than a get reads ahead.
  const DATA = seededBytes("long", 15 * SEGMENT_BYTES);
  afterEach(() => void vi.useRealTimers());

  /** A client, and the time at which the ticket that it used last was issued. */
  function watchedClient() {
    const client = cluster.connect({ segmentBytes: SEGMENT_BYTES });
    const spies = ["call", "upload"].map((name) =>
      vi.spyOn(client.session.nodes.connections, name),
    );
    const lastIssuedAtMs = (use) => {
      const tokens = spies.flatMap(({ mock }) => mock.calls.map((args) => args.at(-1).token));
      return tokens.findLast((token) => token?.startsWith(use)).split("_")[1] - TICKET_LIFE_MS;
    };
    return { client, lastIssuedAtMs };
  }

  let shiftMs = 0;

  /**
   * Moves the client's clock on by half a ticket's life, and the coordinators' until they sign new
   * tickets. Gives the coordinators' time.
   */
  async function stall() {
    const nowMs = Date.now();
    shiftMs += TICKET_REUSE_MS;
    for (const { clock } of cluster.coordinators) clock.shift(shiftMs);
    // A service looks at its shift five times a second.
    await sleep(500);
    vi.setSystemTime(nowMs + TICKET_LIFE_MS / 2);
    return nowMs + shiftMs;
  }

  it("has fresh ones for the later segments of a put", async () => {
    const { client, lastIssuedAtMs } = watchedClient();
    let stalledAtMs;
    async function* slowly() {
      yield DATA.subarray(0, 2.5 * SEGMENT_BYTES);
      stalledAtMs = await stall();
      yield DATA.subarray(2.5 * SEGMENT_BYTES);
    }
    await client.put("long", "slow", slowly());
    expect(lastIssuedAtMs("write")).toBeGreaterThanOrEqual(stalledAtMs);
  });

  it("renews them during a get, before they expire", async () => {
    const { client, lastIssuedAtMs } = watchedClient();
    const parts = [];
    let stalledAtMs;
    for await (const part of (await client.get("long", "slow")).body) {
      if (parts.push(part) === 1) stalledAtMs = await stall();
    }
    expect(sha256(Buffer.concat(parts))).toBe(sha256(DATA));
    expect(lastIssuedAtMs("read")).toBeGreaterThanOrEqual(stalledAtMs);
  });
});
