import { once } from "node:events";
import { rmSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, it } from "vitest";
import { eventually } from "../../support/product.mjs";
import { Gateway, MiB } from "../support/gateway.mjs";

export function connectionTests(gateway) {
  const { cluster } = gateway;
  const expecting = (length) => ({ expect: "100-continue", "content-length": length });
  let bucket;
  beforeAll(async () => {
    bucket = await gateway.newBucket("key");
    await gateway.send("PUT", `/${bucket}/large`, { body: Buffer.alloc(24 * MiB) });
  });

  it("100-continue is answered for a body and for none, and the connection goes on", async () => {
    const socket = gateway.open(gateway.head("PUT", `/${bucket}/empty`, expecting(0)));
    await socket.until(/^HTTP\/1.1 100 .*HTTP\/1.1 200 /s);
    socket.received = "";
    socket.write(gateway.head("PUT", `/${bucket}/full`, expecting(2)));
    await socket.until(/^HTTP\/1.1 100 /);
    socket.write(`hi${gateway.head("GET", `/${bucket}/key`, { expect: "200" })}`);
    await socket.until(/200 OK.*200 OK.*\r\n\r\nkey$/s);
    socket.destroy();
  });

  it("an early refusal comes without 100-continue, and closes the connection", async () => {
    for (const [path, length, code] of [
      ["/absent/key", 5, "NoSuchBucket"],
      [`/${bucket}/key`, 6 * 2 ** 30, "EntityTooLarge"],
    ]) {
      const socket = gateway.open(gateway.head("PUT", path, expecting(length)));
      await socket.over;
      expect(socket.received).toMatch(new RegExp(`^HTTP/1.1 4.*<Code>${code}<`, "s"));
    }
  });

  it("a refused body is skipped, so that the next request is understood", async () => {
    const headers = { "content-length": 9 * MiB };
    const socket = gateway.open(gateway.head("PUT", "/absent/key", headers));
    socket.write(Buffer.alloc(9 * MiB));
    socket.write(gateway.head("GET", `/${bucket}/key`));
    await socket.until(/NoSuchBucket.*\r\n\r\nkey$/s);
    socket.destroy();
  });

  it("a put needs a length or HTTP chunks, and one cut short stores nothing", async () => {
    const put = (key, headers) => gateway.open(gateway.head("PUT", `/${bucket}/${key}`, headers));
    await put("key").until(/ 411 .*MissingContentLength/s);
    const chunks = put("chunks", { "transfer-encoding": "chunked" });
    chunks.write("2\r\nab\r\n1\r\nc\r\n0\r\n\r\n");
    await chunks.until(/ 200 /);
    expect(`${await gateway.read(bucket, "chunks")}`).toBe("abc");
    for (const [headers, part] of [
      [{ "content-length": 10 }, "12345"],
      [{ "transfer-encoding": "chunked" }, "2\r\nab\r\n"],
    ]) {
      const socket = put("key", headers).end(part);
      await socket.over;
      expect(socket.received).toContain("<Code>IncompleteBody<");
    }
    await eventually(async () => /PutObject",code="ClientGone"} 2/.test(await gateway.metrics()));
    expect(`${await gateway.read(bucket, "key")}`).toBe("key");
  });

  it("a download that fails half-way is broken off, and one that cannot start says so", async () => {
    await gateway.send("PUT", `/${bucket}/broken`, { body: Buffer.alloc(9 * MiB) });
    const { id } = (await cluster.client.stat(bucket, "broken")).segments[1];
    for (const path of cluster.nodes.flatMap((node) => node.chunkFiles(id))) rmSync(path);
    const [whole, tail] = await Promise.allSettled([
      gateway.send("GET", `/${bucket}/broken`),
      gateway.outcome("GET", `/${bucket}/broken`, { headers: { range: "bytes=-1" } }),
    ]);
    expect(whole.reason?.code).toBe("ECONNRESET");
    expect(tail.value).toBe("503 ServiceUnavailable");
  });

  it("stalled clients are dropped, and give their memory to those that wait", async () => {
    const tight = await Gateway.on(cluster, { "client-timeout": "3s", "transfer-memory": "32MiB" });
    const upload = tight.head("PUT", `/${bucket}/stalled`, { "content-length": 99 * MiB });
    const silent = [tight.open(), tight.open("GET / HT"), tight.open(upload), tight.open(upload)];
    const trickle = setInterval(() => silent[3].write("x"), 50);
    const deaf = tight.open(tight.head("GET", `/${bucket}/large`), { deaf: true });
    expect((await tight.send("GET", `/${bucket}/key`)).text).toBe("key");
    await Promise.all(silent.map(({ over }) => over)).finally(() => clearInterval(trickle));
    for (const { received } of silent.slice(1, 3)) expect(received).toContain("RequestTimeout");
    await eventually(async () => /GetObject",code="RequestTimeout"/.test(await tight.metrics()));
    await eventually(async () => (await tight.read(bucket, "large")).length === 24 * MiB);
    await deaf.resume().over;
    expect(deaf.bytesRead).toBeLessThan(24 * MiB);
    await tight.service.kill();
  });

  it("a gateway that is told to stop lets slow transfers end, until its --stop-timeout", async () => {
    // Both limits are longer than the test may take, and one is longer than a Node timer.
    const [patient, hasty] = await Promise.all(
      ["30d", "1s"].map((limit) =>
        Gateway.on(cluster, { "stop-timeout": limit, "client-timeout": "1h" }),
      ),
    );
    const silent = [patient.open(), patient.open("GET / HT")];
    const [upload, late] = [patient, hasty].map((each) =>
      each.open(each.head("PUT", `/${bucket}/slow`, expecting(4))),
    );
    const download = patient.open(patient.head("GET", `/${bucket}/large`), { deaf: true });
    await Promise.all([upload.until(/ 100 /), late.until(/ 100 /), once(download, "readable")]);
    upload.write("sl");
    const exits = [patient, hasty].map(({ service }) => service.kill("SIGTERM"));
    await Promise.all([sleep(6000), late.over, ...silent.map(({ over }) => over)]);
    const probe = async (path) => (await fetch(patient.service.details.http + path)).status;
    expect([await probe("/healthz"), await probe("/readyz")]).toEqual([200, 503]);

    upload.write("ow");
    const answer = Buffer.concat(await download.toArray());
    expect(answer.length - answer.indexOf("\r\n\r\n") - 4).toBe(24 * MiB);
    await upload.until(/ 200 /);
    expect(await Promise.all(exits)).toEqual([0, 0]);
    expect(`${await gateway.read(bucket, "slow")}`).toBe("slow");
  });

  it("idle connections past the limit make way for a client with a request", async () => {
    const idle = [];
    while (idle.length < 1100) {
      idle.push(...Array.from({ length: 100 }, () => gateway.open()));
      await gateway
        .open(gateway.head("GET", `/${bucket}/key`, { connection: "close" }))
        .until(/key$/);
    }
    await idle[0].over;
    expect(idle[0].received).toBe("");
    for (const socket of idle) socket.destroy();
  });
}
