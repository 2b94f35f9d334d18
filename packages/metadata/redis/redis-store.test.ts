import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { describeWithRedis, startRedis } from "../../../test/support/redis.js";
import {
  add,
  check,
  equals,
  put,
  read,
  remove,
  write,
} from "../../../test/support/redis-batches.js";
import { freePort, startRedisProcess, waitUntil } from "../../../test/support/redis-process.mjs";
import { startTcpProxy } from "../../../test/support/tcp-proxy.mjs";
import { openMetadata } from "../index.js";

async function startServer(options) {
  const redis = await startRedis(options);
  onTestFinished(() => redis.stop());
  return redis;
}

/** One that watches no group. */
async function startSentinel(password) {
  const sentinel = await startRedisProcess([], { sentinel: true, password });
  onTestFinished(() => sentinel.stop());
  return sentinel;
}

async function openStore(url, options) {
  const store = await openMetadata(url, options);
  onTestFinished(() => store.close());
  return store;
}

async function openThroughProxy(options) {
  const redis = await startServer();
  const proxy = await startTcpProxy(redis.port);
  onTestFinished(() => proxy.stop());
  const store = await openStore(`redis://127.0.0.1:${proxy.port}`, options);
  return { redis, proxy, store, direct: await openStore(redis.url) };
}

const claim = (store, key) =>
  store.commit({ conditions: [equals(key, undefined)], changes: [put(key, "mine"), add("n", 1)] });

describeWithRedis("a broken connection to Redis", () => {
  it("applies batches once, and reports success, when their replies are lost", async () => {
    const warnings = [];
    const { proxy, store } = await openThroughProxy({ onWarning: (text) => warnings.push(text) });
    proxy.onReply = (_, link) => {
      proxy.onReply = () => true;
      link.cut();
    };
    const keys = [..."abcdefgh"];
    expect(await Promise.all(keys.map((key) => claim(store, key)))).toEqual(keys.map(() => true));
    expect(await read(store, "n")).toEqual(["8"]);
    expect(await store.sequence()).toBe(8);
    expect(warnings).toEqual([expect.stringMatching(/reconnecting/)]);
  });

  it("ignores a delayed copy of a batch that was since reported as a conflict", async () => {
    const { proxy, store, direct } = await openThroughProxy();
    await write(direct, put("a", "theirs"));
    let delayed = null;
    proxy.onRequest = (data, link) => {
      proxy.onRequest = () => true;
      delayed = { data, server: link.server };
      link.lingers = true;
      link.client.destroy();
    };
    expect(await claim(store, "a")).toBe(false);
    await write(direct, remove("a"));
    delayed.server.write(delayed.data);
    await once(delayed.server, "data");
    expect(await read(direct, "a", "n")).toEqual([undefined, undefined]);
  });

  it("reports an unknown outcome at the deadline only if the batch was sent", async () => {
    const { proxy, store, direct } = await openThroughProxy({ timeoutMs: 1000 });
    proxy.onReply = () => false;
    await expect(claim(store, "sent")).rejects.toMatchObject({ outcomeUnknown: true });
    await expect(claim(store, "unsent")).rejects.toMatchObject({ outcomeUnknown: false });
    expect(await read(direct, "sent", "unsent")).toEqual(["mine", undefined]);
  });

  it("applies each batch exactly once across a kill and restart of Redis", async () => {
    const redis = await startServer();
    const store = await openStore(redis.url);
    const lane = async (name) => {
      for (let i = 0; i < 40; i++) {
        expect(await claim(store, `${name}${i}`)).toBe(true);
        if (name === "a" && i === 10) await redis.restart();
      }
    };
    await Promise.all([..."abcdefgh"].map(lane));
    expect(await read(store, "n")).toEqual(["320"]);
    expect(await store.sequence()).toBe(320);
  });
});

describeWithRedis("what Redis holds", () => {
  it("is the documented layout, with receipts pruned; a newer layout is refused", async () => {
    const redis = await startServer();
    const store = await openStore(redis.url);
    for (const value of "xyz") await write(store, put("a", value));
    const [receipts] = await redis.command("KEYS", "regrow:receipts:*");
    expect(await redis.command("DBSIZE")).toBe(4);
    expect(await redis.command("ZRANGE", receipts, 0, -1)).toEqual(["connection", "3"]);
    expect(await redis.command("TTL", receipts)).toBeGreaterThan(0);
    expect(await redis.command("HMGET", "regrow:state", "layout", "sequence", "count")).toEqual([
      "1",
      "3",
      "1",
    ]);
    expect(await redis.command("ZSCORE", "regrow:keys", "a")).toBe("0");
    expect(await redis.command("HGET", "regrow:values", "a")).toBe("z");
    await redis.command("HSET", "regrow:state", "layout", 2);
    await expect(openMetadata(redis.url)).rejects.toThrow(/has layout 2.*upgrade regrow/);
    await expect(write(store, put("a", "w"))).rejects.toThrow(/has layout 2/);
  });

  it("takes no batch after being emptied until sequence() has shown the loss", async () => {
    const redis = await startServer();
    const warnings = [];
    const store = await openStore(redis.url, { onWarning: (text) => warnings.push(text) });
    await write(store, put("a", "1"));
    await redis.command("FLUSHALL");
    await expect(check(store, equals("a", undefined))).rejects.toThrow(/lost writes/);
    await expect(write(store, put("b", "1"))).rejects.toThrow(/lost writes/);
    expect(await store.sequence()).toBe(0);
    expect(warnings).toEqual([expect.stringMatching(/went back from 1 to 0/)]);
    expect(await write(store, put("b", "1"))).toBe(true);
  });

  it.each(["state", "keys", "values"])("is refused once regrow:%s is evicted", async (name) => {
    const redis = await startServer();
    const store = await openStore(redis.url);
    await write(store, put("a", "1"));
    await redis.command("DEL", `regrow:${name}`);
    await expect(read(store, "a")).rejects.toThrow(/lost part of/);
  });

  it("is unchanged by a batch refused for lack of memory, but takes an essential one", async () => {
    const redis = await startServer();
    const store = await openStore(redis.url);
    await write(store, put("a", "1"));
    await redis.command("CONFIG", "SET", "maxmemory", 1);
    const error = await write(store, remove("a"), put("b", "2")).catch((e) => e);
    expect(error).toMatchObject({ message: expect.stringMatching(/OOM/), outcomeUnknown: false });
    expect(await read(store, "a", "b")).toEqual(["1", undefined]);
    expect(await store.hazards()).toEqual([expect.stringMatching(/is full/)]);
    const changes = [remove("a"), put("b", "2")];
    expect(await store.commit({ conditions: [], changes, essential: true })).toBe(true);
    expect(await read(store, "a", "b")).toEqual([undefined, "2"]);
  });
});

describeWithRedis("opening Redis", () => {
  it("fails with the cause, with whether waiting may mend it, and without the password", async () => {
    const redis = await startServer({ password: "secret/1" });
    const mute = await startServer({ config: ['rename-command AUTH ""'] });
    const replica = await startServer({ config: [`replicaof 127.0.0.1 ${mute.port}`] });
    const nobody = `:secret@127.0.0.1:${await freePort()}`;
    const [crowded, loading, paused, locked, blank] = await Promise.all([
      startServer({ config: ["maxclients 1"], password: "secret" }),
      startServer({ config: ["appendonly no", "enable-debug-command yes"] }),
      startSentinel(),
      startSentinel("other"),
      startSentinel(),
    ]);
    const occupant = connect(crowded.port, "127.0.0.1").on("error", () => {});
    onTestFinished(() => void occupant.destroy());
    paused.signal("SIGSTOP");
    await loading.command("DEBUG", "POPULATE", 20_000);
    await loading.command("SAVE");
    const slowly = ["--key-load-delay", "5000", "--loading-process-events-interval-bytes", "1024"];
    loading.restart(slowly).catch(() => {});
    await waitUntil("it loads", async () => /loading:1/.test(await loading.command("INFO")));
    const via = (...all) =>
      `redis+sentinel://:secret@${all.map(({ port }) => `127.0.0.1:${port}`)}/main`;
    const cases = [
      [`redis://${nobody}`, /ECONNREFUSED/, true],
      [
        `redis+sentinel://${nobody}/main`,
        /no Sentinel names a primary for main.*ECONNREFUSED/,
        true,
      ],
      [crowded.url, /./, true],
      [loading.url, /LOADING/, true],
      [via(paused), /no Sentinel names a primary/, true],
      [via(blank), /No such master/, true],
      [via(locked, paused), /WRONGPASS/, true],
      [via(locked), /WRONGPASS/],
      [`redis://127.0.0.1:${blank.port}`, /is a Sentinel/],
      ["redis://a:b:c", /invalid metadata location/],
      [`redis://:secret@127.0.0.1:${redis.port}`, /WRONGPASS/],
      [`redis://:secret@127.0.0.1:${mute.port}`, /authentication failed/],
      [`redis://127.0.0.1:${redis.port}`, /NOAUTH/],
      [`${redis.url}/99`, /DB index is out of range/],
      [replica.url, /is a replica/, true],
    ];
    const errors = await Promise.all(cases.map(([url]) => openMetadata(url).catch((e) => e)));
    expect(errors.map(({ message, transient }) => [message, transient])).toEqual(
      cases.map(([, cause, transient = false]) => [expect.stringMatching(cause), transient]),
    );
    expect(inspect(errors, { depth: 9 })).not.toContain("secret");
  });

  it("verifies the server over TLS, and shows it a certificate", async () => {
    const dir = mkdtempSync(join(tmpdir(), "regrow-tls-"));
    onTestFinished(() => rmSync(dir, { recursive: true }));
    const request =
      "req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1";
    execFileSync("openssl", request.split(" "), { cwd: dir, stdio: "ignore" });
    const port = await freePort();
    const files = [
      `tls-cert-file ${dir}/cert`,
      `tls-key-file ${dir}/key`,
      `tls-ca-cert-file ${dir}/cert`,
    ];
    const redis = await startServer({ config: [`tls-port ${port}`, ...files] });
    const [cert, key] = ["cert", "key"].map((name) => readFileSync(join(dir, name)));
    const tls = { ca: cert, cert, key };
    expect(await write(await openStore(`rediss://127.0.0.1:${port}`, { tls }), put("a", "1"))).toBe(
      true,
    );
    await expect(openMetadata(`rediss://127.0.0.1:${port}`)).rejects.toThrow(/self.signed/);
    await expect(openMetadata(redis.url, { tls })).rejects.toThrow(/use rediss/);
  });

  it.each([
    ["appendonly no", /no AOF/],
    ["appendfsync everysec", /appendfsync everysec/],
    ["no-appendfsync-on-rewrite yes", /no-appendfsync-on-rewrite/],
    ["maxmemory-policy allkeys-lru", /eviction policy allkeys-lru/],
    ['rename-command CONFIG ""', /refuses CONFIG/],
    ['rename-command INFO ""', /refuses INFO/],
  ])("names the hazard of %s", async (line, hazard) => {
    const store = await openStore((await startServer({ config: [line] })).url);
    expect(await store.hazards()).toEqual([expect.stringMatching(hazard)]);
  });
});
