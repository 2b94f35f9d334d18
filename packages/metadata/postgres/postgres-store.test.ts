import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished } from "vitest";
import { Authority } from "../../../test/support/certificates.mjs";
import {
  describeWithPostgres,
  startPostgres,
  startPostgresPair,
} from "../../../test/support/postgres.js";
import { ROOT } from "../../../test/support/product.mjs";
import {
  add,
  bytes,
  check,
  equals,
  put,
  read,
  write,
} from "../../../test/support/redis-batches.js";
import { freePort, waitUntil } from "../../../test/support/redis-process.mjs";
import { startTcpProxy } from "../../../test/support/tcp-proxy.mjs";
import { openMetadata } from "../index.js";

const TABLES = ["regrow_entries", "regrow_deferred", "regrow_writers", "regrow_state"];
const isCommit = (data) => data.includes("COMMIT\0");

async function open(url, options) {
  const store = await openMetadata(url, options);
  onTestFinished(() => store.close());
  return store;
}

/** As a put is: it checks a record that all puts check, and changes the counters that all change. */
function putLike(store, key) {
  return store.commit({
    conditions: [equals("!cluster", "c"), equals(key, undefined)],
    changes: [put(key, ""), add("#n", 1), { kind: "append", key: bytes("+"), value: bytes(key) }],
  });
}

describeWithPostgres("one PostgreSQL server", () => {
  let server;
  beforeAll(async () => {
    server = await startPostgres({ password: "p@ss/word" });
  });
  afterAll(() => server?.stop());
  beforeEach(() => server.sql(`DROP TABLE IF EXISTS ${TABLES}`));

  async function openThroughProxy(options) {
    const proxy = await startTcpProxy(server.port);
    const store = await open(server.url.replace(`:${server.port}`, `:${proxy.port}`), options);
    onTestFinished(() => proxy.stop());
    return { proxy, store };
  }

  it("lets several coordinators make the tables at once", async () => {
    const stores = await Promise.all(Array.from({ length: 6 }, () => open(server.url)));
    await Promise.all(stores.map((store) => write(store, add("n", 1))));
    expect(await read(stores[0], "n")).toEqual(["6"]);
  });

  it("opens the stored tables of layout 1", async () => {
    await server.sql("DROP SEQUENCE IF EXISTS regrow_order");
    await server.sql(readFileSync(join(ROOT, "test/golden/postgres-1.sql"), "utf8"));
    const store = await open(server.url);
    await write(store, { kind: "append", key: bytes("+"), value: bytes("new") });
    const entries = await store.range(bytes(""), Buffer.of(0xff), 10);
    expect(entries.map(({ key, value }) => `${key}=${value}`)).toEqual([
      ...["#n=42", "+=3", "+0000000000000001=settled", "+0000000000000002=deferred"],
      ...["+0000000000000003=new", "a=settled", "é=deferred"],
    ]);
    expect(await store.sequence()).toBe(3);
  });

  it("names a wrong password or database, and waits only for a server that is away", async () => {
    const failure = (url) => openMetadata(url).catch((error) => error);
    expect(await failure(server.url.replace("word", "nope"))).toMatchObject({
      message: expect.stringMatching(/password authentication failed/),
      transient: false,
    });
    expect(await failure(`${server.origin}/absent`)).toMatchObject({
      message: expect.stringMatching(/database "absent" does not exist/),
      transient: false,
    });
    expect(await failure(`${server.url}?sslmode=require`)).toMatchObject({
      message: expect.stringMatching(/does not support SSL/),
      transient: false,
    });
    expect(await failure(`postgres://me@127.0.0.1:${await freePort()}/db`)).toMatchObject({
      message: expect.stringMatching(/ECONNREFUSED/),
      transient: true,
    });
  });

  it.each(["request", "reply"])("applies a batch once if its commit's %s is lost", async (lost) => {
    const { proxy, store } = await openThroughProxy();
    let cuts = 0;
    const cutTwice = (data, link) => {
      if (!isCommit(data) || cuts === 2) return true;
      cuts++;
      link.cut();
      return false;
    };
    proxy[lost === "request" ? "onRequest" : "onReply"] = cutTwice;
    const batch = { conditions: [equals("n", undefined)], changes: [add("n", 1), add("#n", 1)] };
    expect(await store.commit(batch)).toBe(true);
    expect([cuts, await read(store, "n", "#n"), await store.sequence()]).toEqual([
      2,
      ["1", "1"],
      1,
    ]);
  });

  it("applies a batch once if its commit arrives after the connection was given up", async () => {
    const { proxy, store } = await openThroughProxy();
    let delayed;
    proxy.onRequest = (data, link) => {
      if (delayed && data.includes("BEGIN")) setTimeout(delayed, 100);
      if (delayed || !isCommit(data)) return true;
      delayed = () => link.server.write(data);
      link.lingers = true;
      link.client.destroy();
      return false;
    };
    expect(await write(store, add("n", 1))).toBe(true);
    expect(await read(store, "n")).toEqual(["1"]);
  });

  it("says that the outcome is unknown only if a commit was sent", async () => {
    const { proxy, store } = await openThroughProxy({ timeoutMs: 1500 });
    proxy.onReply = (data, link) => {
      if (!isCommit(data)) return true;
      proxy.targetPort = 0;
      link.cut();
      return false;
    };
    await expect(write(store, add("n", 1))).rejects.toMatchObject({ outcomeUnknown: true });
    await expect(write(store, add("n", 10))).rejects.toMatchObject({ outcomeUnknown: false });
    [proxy.targetPort, proxy.onReply] = [server.port, () => true];
    await write(store, add("n", 100));
    expect(await read(store, "n")).toEqual(["101"]);
  });

  it("commits a put while an unrelated one, and a reader of the counters, are stuck", async () => {
    const [{ proxy, store: stuck }, store] = [await openThroughProxy(), await open(server.url)];
    await write(store, put("!cluster", "c"));
    await putLike(store, "first");
    // The server would otherwise end the stuck transactions, and so let a waiting put through.
    const held = [];
    proxy.onRequest = (data, link) => {
      const patient = data.toString("latin1").replace("timeout = 3000", "timeout = 0000");
      const send = () => link.server.write(patient, "latin1");
      if (isCommit(data)) held.push(send);
      else send();
      return false;
    };
    const waiting = Promise.all([putLike(stuck, "stuck"), read(stuck, "#n")]);
    await waitUntil("both wait for their commits", () => held.length === 2);
    expect(await putLike(store, "free")).toBe(true);
    proxy.onRequest = () => true;
    for (const send of held) send();
    expect((await waiting)[0]).toBe(true);
    expect(await read(store, "#n", "+")).toEqual(["3", "3"]);
  });

  it("frees the keys of a coordinator that is cut off in a transaction", async () => {
    const [{ proxy, store: stuck }, store] = [await openThroughProxy(), await open(server.url)];
    let held = false;
    proxy.onRequest = (data) => {
      if (held) return true;
      held = isCommit(data);
      return !held;
    };
    const claim = (handle, value) =>
      handle.commit({ conditions: [equals("k", undefined)], changes: [put("k", value)] });
    proxy.onReply = () => !held;
    const first = claim(stuck, "first");
    await waitUntil("its commit is held", () => held);
    expect(await claim(store, "second")).toBe(true);
    proxy.onReply = () => true;
    proxy.cutAll();
    expect([await first, await read(store, "k")]).toEqual([false, ["second"]]);
  });

  it("frees the keys of a coordinator whose connection stops in the middle of a message", async () => {
    const [{ proxy, store: stuck }, store] = [await openThroughProxy(), await open(server.url)];
    await write(store, put("k", "old"));
    let [cut, held] = [false, false];
    proxy.onRequest = (data, link) => {
      if (!held && data.includes("INSERT INTO regrow_entries")) {
        link.server.write(data.subarray(0, -40));
        [held, link.lingers] = [true, true];
      }
      return cut || !held;
    };
    const first = stuck.commit({ conditions: [equals("k", "old")], changes: [put("k", "first")] });
    await waitUntil("its statement is cut", () => held);
    expect(await write(store, put("k", "second"))).toBe(true);
    cut = true;
    expect([await first, await read(store, "k")]).toEqual([false, ["second"]]);
  });

  it("refuses a sequence whose numbers are cached", async () => {
    await open(server.url);
    await server.sql("ALTER SEQUENCE regrow_order CACHE 100");
    onTestFinished(() => server.sql("DROP SEQUENCE regrow_order"));
    await expect(openMetadata(server.url)).rejects.toThrow(/must exist and have CACHE 1/);
  });

  it("settles a backlog that is too large for one transaction, in order", async () => {
    const store = await open(server.url);
    for (let i = 1; i <= 9; i++) {
      await write(store, { kind: "append", key: bytes("+"), value: Buffer.alloc(1 << 20, i) });
    }
    const values = await store.get([1, 9].map((i) => bytes(`+${String(i).padStart(16, "0")}`)));
    expect([values.map((value) => value[0]), await store.sequence()]).toEqual([[1, 9], 9]);
  });

  it.each([`DROP TABLE ${TABLES}`, `TRUNCATE ${TABLES}`])(
    "takes no batch after %s, until the lower sequence has been read",
    async (statement) => {
      const warnings = [];
      const store = await open(server.url, { onWarning: (text) => warnings.push(text) });
      await write(store, put("a", "1"));
      await server.sql(statement);
      expect(await read(store, "a")).toEqual([undefined]);
      await expect(check(store)).rejects.toThrow(/has lost writes/);
      await expect(write(store, put("b", "1"))).rejects.toThrow(/has lost writes/);
      expect([await store.sequence(), warnings]).toEqual([
        0,
        [expect.stringMatching(/lost writes/)],
      ]);
      expect(await write(store, put("b", "1"))).toBe(true);
    },
  );

  it("notices a lost batch although the sequence has not gone back, and reports it once", async () => {
    const store = await open(server.url);
    await store.sequence();
    await write(store, put("a", "1"));
    await server.sql(
      `DELETE FROM regrow_entries; DELETE FROM regrow_deferred;
      DELETE FROM regrow_writers WHERE used_at = (SELECT max(used_at) FROM regrow_writers)`,
    );
    expect([await store.sequence(), store.incidents().losses]).toEqual([0, 1]);
    await write(store, put("b", "1"));
    expect([await store.sequence(), store.incidents().losses]).toEqual([1, 1]);
  });

  it("refuses tables of which a part is lost, or whose layout is newer", async () => {
    const store = await open(server.url);
    await write(store, put("a", "1"));
    await server.sql("UPDATE regrow_state SET value = 2 WHERE name = 'layout'");
    await expect(read(store, "a")).rejects.toThrow(/has layout 2.*upgrade regrow/);
    await expect(write(store, put("a", "2"))).rejects.toThrow(/has layout 2/);
    await server.sql("DELETE FROM regrow_state");
    await expect(read(store, "a")).rejects.toThrow(/has lost part of the tables/);
    await server.sql("DROP TABLE regrow_deferred");
    await expect(openMetadata(server.url)).rejects.toThrow(/has lost part of the tables/);
  });

  it.each(["fsync", "synchronous_commit", "full_page_writes", "autovacuum"])(
    "names %s when it is off",
    async (name) => {
      await server.set(name, "off");
      const store = await open(server.url);
      const hazards = await store.hazards();
      await server.set(name, "on");
      expect(hazards).toEqual([expect.stringContaining(`has ${name} off`)]);
    },
  );
});

describeWithPostgres("PostgreSQL's planner", () => {
  it("reads a page of a long range from the index, and expects little work, whatever its statistics", async () => {
    const config = ["shared_preload_libraries = auto_explain", "auto_explain.log_min_duration = 0"];
    const server = await startPostgres({ config });
    onTestFinished(() => server.stop());
    const store = await open(server.url);
    const fill = (prefix) =>
      server.sql(`INSERT INTO regrow_entries
        SELECT convert_to('${prefix}' || i, 'utf8'), '' FROM generate_series(1, 50000) AS i`);
    await fill("o/");
    await server.sql("ANALYZE regrow_entries");
    await fill("q/");
    for (const prefix of ["o", "q"]) {
      const logged = server.log.length;
      expect(await store.range(bytes(`${prefix}/`), bytes(`${prefix}0`), 8)).toHaveLength(8);
      const plan = await waitUntil("the plan is logged", () =>
        /Append {2}\(cost=[\d.]+\.\.(\d+)[\s\S]*Scan (using|on) regrow_entries/.exec(
          server.log.slice(logged),
        ),
      );
      expect([Number(plan[1]) < 100, plan[2], plan[0].includes("Sort")]).toEqual([
        true,
        "using",
        false,
      ]);
    }
  });
});

describeWithPostgres("PostgreSQL with a standby", () => {
  it("loses no batch, and applies none twice, when a synchronous standby is promoted under load", async () => {
    const pair = await startPostgresPair();
    onTestFinished(() => pair.stop());
    const options = { timeoutMs: 120_000 };
    const stores = [await open(pair.url, options), await open(pair.url, options)];
    expect(await stores[0].hazards()).toEqual([]);
    await write(stores[0], put("!cluster", "c"));
    let [next, running] = [0, true];
    const writers = Array.from({ length: 16 }, async (_, i) => {
      while (running) {
        expect(await putLike(stores[i % 2], `k${next++}`)).toBe(true);
        if (i === 0) await stores[0].sequence();
      }
    });
    const more = (goal = next + 200) => waitUntil("there are more writes", () => next > goal);
    for (const step of [more, pair.failOver, more, pair.failOver, more]) {
      await Promise.race([step(), ...writers]);
    }
    running = false;
    await Promise.all(writers);
    const keys = Array.from({ length: next }, (_, i) => `k${i}`);
    expect(await read(stores[1], "#n", "+")).toEqual([`${next}`, `${next}`]);
    const logged = [];
    for (let from = bytes("+0"); from; ) {
      const page = await stores[1].range(from, bytes(","), 5000);
      logged.push(...page.map(({ value }) => value.toString()));
      from = page[0] && Buffer.concat([page.at(-1).key, Buffer.of(0)]);
    }
    expect(logged.sort()).toEqual(keys.sort());
    expect(await pair.primary.sql("SELECT count(*) FROM regrow_entries WHERE key >= 'k'")).toEqual([
      { count: `${next}` },
    ]);
  });

  it("acknowledges nothing that the standby lacks, even if the wait for it is cancelled", async () => {
    const pair = await startPostgresPair();
    onTestFinished(() => pair.stop());
    const store = await open(pair.url, { timeoutMs: 120_000 });
    await pair.standby.kill();
    expect(await store.hazards()).toEqual([expect.stringMatching(/no synchronous standby/)]);
    let acknowledged = false;
    const writing = write(store, add("n", 1)).finally(() => (acknowledged = true));
    const cancel =
      "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    for (let i = 0; i < 2; i++) {
      await waitUntil("it waits", async () => (await pair.primary.sql(cancel)).length > 0);
    }
    expect(acknowledged).toBe(false);
    await pair.standby.restart();
    expect([await writing, await read(store, "n")]).toEqual([true, ["1"]]);
  });

  it("names an asynchronous standby, and notices what its promotion lost", async () => {
    const pair = await startPostgresPair({ synchronous: false });
    onTestFinished(() => pair.stop());
    const store = await open(pair.url, { timeoutMs: 120_000 });
    expect(await store.hazards()).toEqual([expect.stringMatching(/only asynchronous standbys/)]);
    await pair.standby.kill();
    await write(store, put("a", "1"));
    await pair.primary.kill();
    await pair.standby.restart();
    await pair.standby.sql("SELECT pg_promote()");
    await expect(write(store, put("b", "1"))).rejects.toThrow(/has lost writes/);
  });
});

describeWithPostgres("PostgreSQL over TLS", () => {
  it("verifies the server as sslmode says, and shows a certificate", async () => {
    const [authority, stranger] = [new Authority(), new Authority("another")];
    onTestFinished(() => [authority, stranger].forEach((one) => void one.remove()));
    const [own, client] = [authority.issue({ names: ["DNS:localhost"] }), authority.issue()];
    const server = await startPostgres({
      config: ["ssl = on", "ssl_ca_file = 'ca.crt'"],
      files: {
        "ca.crt": readFileSync(own.caFile),
        "server.crt": readFileSync(own.certFile),
        "server.key": readFileSync(own.keyFile),
      },
      access: "hostssl all all 127.0.0.1/32 trust clientcert=verify-ca",
    });
    onTestFinished(() => server.stop());
    const outcome = (url, options) =>
      open(url, options).then(
        () => "opened",
        ({ message, transient }) => (transient ? "away" : message),
      );
    const url = `${server.url}?sslcert=${client.certFile}&sslkey=${client.keyFile}`;
    const [named, trusting] = [url.replace("127.0.0.1", "localhost"), `&sslrootcert=${own.caFile}`];
    expect(await outcome(url)).toBe("opened");
    expect(await outcome(`${url}&sslmode=verify-ca${trusting}`)).toBe("opened");
    expect(await outcome(`${named}&sslmode=verify-full${trusting}`)).toBe("opened");
    expect(await outcome(`${url}&sslmode=verify-full${trusting}`)).toMatch(/does not match/);
    expect(await outcome(`${url}&sslmode=require&sslrootcert=${stranger.caFile}`)).toMatch(
      /certificate/,
    );
    expect(await outcome(`${url}&sslmode=disable`)).toMatch(/no pg_hba.conf entry/);
    expect(await outcome(server.url)).toMatch(/requires a valid client certificate/);
    const [ca, cert, key] = Object.values(client).map((path) => readFileSync(path));
    expect(await outcome(named.split("?")[0], { tls: { ca, cert, key } })).toBe("opened");
    expect(await outcome(server.url, { tls: { ca, cert, key } })).toMatch(/does not match/);
  });
});
