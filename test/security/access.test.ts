import { service as health } from "grpc-health-check";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { built, eventually } from "../support/product.mjs";
import { outcome, RPCS } from "./catalogue.js";
import { CODE, DATA, Scene } from "./scene.js";

const { newId } = built("protocol");
const { RelayService } = built("rpc");
const { Secrets } = built("credentials");
const { nodeSocketPath } = built("service");

let scene, cluster, theirs, requests;
const keys = {};

beforeAll(async () => {
  scene = await Scene.start({ sharedFlags: { http: "127.0.0.1:0" } });
  cluster = scene.cluster;
  theirs = await scene.furnish("theirs");
  await cluster.client.createBucket("mine", { code: CODE });
  for (const right of ["READ", "WRITE", "ADMIN"]) keys[right] = await scene.token(right, "theirs");
  keys.mine = await scene.token("ADMIN", "mine");
  keys.prefix = await scene.token("ADMIN", "their");
  keys.writeAll = await scene.token("WRITE", "*");
  keys.adminAll = await scene.token("ADMIN", "*");
  keys.expired = await scene.token("ADMIN", "*", Date.now() - 1);
  keys.revoked = await scene.token("ADMIN", "*");
  await scene.ask("GetStatus", {}, keys.revoked);
  await cluster.admin.revokeKey(keys.revoked.split(":")[0]);
  scene.mine = await scene.multipart("mine", "multipart");
  scene.ownPut = await scene.begin("mine", "open");
  scene.ownPack = await scene.pack("mine");
  scene.ownCopy = { bucket: "mine", key: "copy", contentId: newId("content") };
  await scene.ask("OpenEmptyUpload", scene.ownCopy);
  requests = await scene.requests(theirs);
});
afterAll(() => scene?.stop());

/** Runs `attempts`, and checks that the metadata and the disks are as they were. */
async function changingNothing(attempts) {
  await scene.ask("RenewJob", requests.RenewJob[1]);
  const before = await scene.snapshot();
  await attempts();
  expect(await scene.snapshot()).toEqual(before);
}

/** Calls each RPC for which `tokenFor` gives a token, and expects this code from all. */
function expectRefusals(code, tokenFor) {
  return changingNothing(async () => {
    const got = {};
    for (const [name, [need, request]] of Object.entries(requests)) {
      const token = tokenFor(need, request, name);
      if (token !== undefined) got[name] = await outcome(scene.ask(name, request, token));
    }
    expect(Object.keys(got)).not.toEqual([]);
    expect(got).toEqual(Object.fromEntries(Object.keys(got).map((name) => [name, code])));
  });
}

const atNode = (name) => RPCS.find((rpc) => rpc.name === name).service === "Storage";

/** The best that these secrets can sign for the request. */
function signed(secrets, need, { nodeId, chunk }) {
  return ["read", "write"].includes(need)
    ? secrets.ticket(need, nodeId, chunk)
    : secrets.serviceToken();
}

it("has a request in scene.ts for every RPC in proto/", () => {
  expect(Object.keys(requests).sort()).toEqual(RPCS.map(({ name }) => name).sort());
});

describe("every RPC refuses, and changes nothing for,", () => {
  const foreign = new Secrets({ secret: "f".repeat(32) });

  it("no credential", () => expectRefusals("UNAUTHENTICATED", () => ""));

  it.each([
    ["another cluster's administrator", () => foreign.adminToken()],
    ["another cluster's service or ticket", (need, request) => signed(foreign, need, request)],
    ["a key with the wrong secret", () => keys.adminAll.replace(/:.*/, `:${"x".repeat(40)}`)],
    ["a key without its secret", () => keys.adminAll.replace(/:.*/, ":")],
    ["an expired key", () => keys.expired],
    ["a revoked key", () => keys.revoked],
  ])("%s", (_, tokenFor) => expectRefusals("UNAUTHENTICATED", tokenFor));

  it("an expired service token or ticket", () =>
    expectRefusals("UNAUTHENTICATED", (need, request) => {
      const clock = vi.spyOn(Date, "now").mockReturnValue(Date.now() - 3_600_000);
      const secrets = new Secrets({ secretFile: cluster.sharedFlags["secret-file"] });
      const token = signed(secrets, need, request);
      clock.mockRestore();
      return token;
    }));

  it.each(["read", "write"])("a %s ticket where none belongs", (use) =>
    expectRefusals("PERMISSION_DENIED", (need, request) => {
      const { nodeId, chunk } = request.chunk ? request : theirs.object.frames[0];
      return need === use ? undefined : cluster.secrets.ticket(use, nodeId, chunk);
    }),
  );

  it.each([
    ["another bucket's key", "mine", []],
    ["the key of a bucket whose name begins alike", "prefix", []],
    ["a reader, unless it reads", "READ", ["READ"]],
    ["a writer, unless it reads or writes", "WRITE", ["READ", "WRITE"]],
    ["a writer of every bucket, likewise", "writeAll", ["READ", "WRITE"]],
    ["a bucket's admin, outside the bucket", "ADMIN", ["READ", "WRITE", "ADMIN"]],
    ["an admin of all, if it is for services", "adminAll", ["READ", "WRITE", "ADMIN", "cluster"]],
  ])("%s", async (_, key, allowed) => {
    const at = (node) => (need, _request, name) =>
      atNode(name) === node && !allowed.includes(need) ? keys[key] : undefined;
    await expectRefusals("PERMISSION_DENIED", at(false));
    // Nodes know no keys.
    await expectRefusals("UNAUTHENTICATED", at(true));
  });

  it("the administrator, if it is for services or nodes", () =>
    expectRefusals("PERMISSION_DENIED", (need) =>
      ["service", "read", "write"].includes(need) ? cluster.token : undefined,
    ));
});

it("relays no call that it would refuse alone, and nothing at all for a stranger", () =>
  changingNothing(async () => {
    const { address } = cluster.coordinators[0];
    const calls = RPCS.map(({ name, path, encode }, id) => ({
      id,
      path,
      request: encode(requests[name][1]),
    }));
    for (const target of [address, cluster.nodes[0].address]) {
      const relay = (token) =>
        scene.connections.call(target, RelayService.Calls, { calls }, { token, timeoutMs: 60_000 });
      expect(await outcome(relay(""))).toBe("UNAUTHENTICATED");
      const { answers } = await relay(cluster.secrets.serviceToken());
      expect(answers).toHaveLength(calls.length);
      expect(new Set(answers.map(({ errorCode }) => errorCode))).toEqual(
        new Set(["UNAUTHENTICATED", "UNSUPPORTED_FORMAT"]),
      );
    }
  }));

it("checks a large relayed call as it does a small one, and serves none on a coordinator", () =>
  changingNothing(async () => {
    const token = cluster.secrets.serviceToken();
    const relay = ({ address }, call, token) =>
      scene.connections.call(address, RelayService.LargeCalls, call, { token, timeoutMs: 60_000 });
    for (const { name, path, encode } of RPCS.filter(({ name }) => atNode(name))) {
      const call = { path, request: encode(requests[name][1]) };
      expect(await outcome(relay(cluster.nodes[0], call, ""))).toBe("UNAUTHENTICATED");
      expect((await relay(cluster.nodes[0], call, token)).errorCode).toBe("UNAUTHENTICATED");
    }
    expect(await outcome(relay(cluster.coordinators[0], {}, token))).toBe("UNSUPPORTED_FORMAT");
  }));

it("wants a token on a node's local socket too", async () => {
  const socket = `unix:${nodeSocketPath(cluster.nodes[0].dir)}`;
  expect(await outcome(scene.call(socket, "Describe", {}))).toBe("UNAUTHENTICATED");
});

it("gives nothing of another bucket to one who names it by an id under their own", async () => {
  const [bucket, own] = ["mine", scene.ownPut];
  const { object, deleted, open, multipart, completed, packed } = theirs;
  const contents = [object, deleted, open, multipart.part, packed, ...packed.members].map(
    ({ contentId }) => contentId,
  );
  contents.push(multipart.upload.uploadId, completed.upload.uploadId);
  const { id } = (await scene.ask("ListBuckets", { name: "theirs" })).buckets[0];
  const refused = [
    ["CreateBucket", { name: bucket, id }],
    ["Compact", { mark: true }],
    ["CommitPack", { ...packed, bucket }],
    ["CommitPack", { ...scene.ownPack, segment: { ...packed.segment, bucket } }],
  ];
  // These are safe to repeat, and so succeed on an id that the bucket does not have.
  const ignored = [["DeleteBucket", { name: bucket, id }]];
  for (const contentId of contents) {
    const upload = { bucket, key: "multipart", uploadId: contentId };
    const part = { uploadId: contentId, number: 1 };
    refused.push(
      ["PlaceSegment", { ...open, bucket, contentId, segmentId: newId("segment") }],
      ["PlaceSegment", { ...own, contentId, segmentId: newId("segment"), offset: DATA.length }],
      ["OpenEmptyUpload", { bucket, key: "empty", contentId }],
      ["RenewUpload", { bucket, contentId }],
      ["CommitObject", { ...open.commit, bucket, contentId }],
      ["CommitObject", { bucket, key: "empty", contentId }],
      ["CommitObject", { ...own.commit, part }],
      ["CommitObject", { ...multipart.part.commit, bucket, part }],
      ["LocateSegments", { bucket, contentId, end: DATA.length }],
      ["LocateSegments", { bucket, contentId, end: DATA.length, readsSlices: true }],
      ["LocateSegments", { contentId, end: DATA.length }],
      ["CommitPack", { ...scene.ownPack, contentId }],
      ["CommitPack", { ...scene.ownPack, members: [{ ...scene.ownPack.members[0], contentId }] }],
      [
        "CommitObject",
        { ...scene.ownCopy, size: DATA.length, source: { key: "object", contentId } },
      ],
      [
        "CommitObject",
        {
          ...scene.ownCopy,
          size: DATA.length,
          source: { bucket: "theirs", key: "object", contentId },
        },
      ],
      ["GetObject", { bucket, key: "object", versionId: contentId, readsSlices: true }],
      ["ListVersions", { bucket, startAfter: "object", afterVersion: contentId }],
      ["SetObjectRules", { bucket, key: "object", contentId, parts: ["tags"] }],
      ["CreateMultipart", { upload }],
      ["ListParts", { upload, limit: 10 }],
      ["ListParts", { upload: { ...upload, key: "completed" }, limit: 10, completed: true }],
      ["CompleteMultipart", { upload, parts: multipart.parts }],
      ["CompleteMultipart", { ...scene.mine, parts: [{ number: 1, contentId }] }],
      ["AbortMultipart", upload],
    );
    for (const name of ["AbortUpload", "ExtendRead", "DeleteObject"])
      ignored.push([name, { bucket, key: "object", contentId }]);
    ignored.push(["DeleteObject", { bucket, key: "object", contentId, permanently: true }]);
  }
  for (const { segmentId, commit } of [object, open]) {
    refused.push(
      ["PlaceSegment", { ...own, contentId: newId("content"), segmentId }],
      ["ReplaceChunks", { bucket, segmentId }],
      ["CommitSegment", { ...commit.lastSegment, bucket }],
      ["CommitObject", { ...own.commit, lastSegment: commit.lastSegment }],
    );
  }
  await changingNothing(async () => {
    const wrong = [];
    for (const [name, request] of refused) {
      const code = await outcome(scene.ask(name, request, keys.mine));
      if (code === "INTERNAL" || code === "OK") wrong.push([name, code, request]);
    }
    for (const [name, request] of ignored) await scene.ask(name, request, keys.mine);
    expect(wrong).toEqual([]);
  });
  const { buckets } = await scene.ask("ListBuckets", {}, keys.mine);
  expect(buckets.map(({ name }) => name)).toEqual(["mine"]);
});

describe("a ticket from the coordinator", () => {
  it("is for its own chunk, placement, node and operation", async () => {
    const { located } = await scene.ask("GetObject", requests.GetObject[1], keys.READ);
    const { ticket } = located.segments[0].chunks[0];
    const [write, read] = [requests.WriteChunk[1], requests.ReadChunk[1]];
    await scene.ask("ReadChunk", read, ticket);
    const others = ({ chunk }) => [
      { nodeId: cluster.nodes.find(({ id }) => id !== read.nodeId && id !== write.nodeId).id },
      { chunk: { ...chunk, index: 1 } },
      { chunk: { ...chunk, placementId: newId("placement") } },
      { chunk: { ...chunk, segmentId: theirs.open.segmentId } },
      theirs.open.frames[0],
    ];
    await changingNothing(async () => {
      for (const [name, request, token] of [
        ["ReadChunk", read, ticket],
        ["WriteChunk", write, theirs.unwritten.chunks[0].ticket],
      ]) {
        for (const change of others(request)) {
          const call = scene.ask(name, { ...request, ...change }, token);
          expect(await outcome(call)).toBe("PERMISSION_DENIED");
        }
      }
      const elsewhere = cluster.nodes.find(({ id }) => id !== write.nodeId).address;
      const call = scene.call(elsewhere, "WriteChunk", write, theirs.unwritten.chunks[0].ticket);
      await expect(call).rejects.toThrow("belongs to node");
    });
  });

  it("for a stand-in gives that object alone, and not its pack", async () => {
    const request = { bucket: "theirs", key: "packed-0", end: DATA.length };
    const [{ id, chunks }] = (await scene.ask("GetObject", request, keys.READ)).located.segments;
    const [{ nodeId, index, placementId, ticket }] = chunks;
    const read = (segmentId, length) => {
      const chunk = { segmentId, index, placementId };
      return scene.ask("ReadChunk", { nodeId, chunk, ranges: [{ start: 0, length }] }, ticket);
    };
    const size = DATA.length / 2;
    expect((await read(id, size)).bytes).toEqual(DATA.subarray(0, size));
    expect(await outcome(read(id, size + 1))).toBe("INVALID_ARGUMENT");
    expect(await outcome(read(theirs.packed.members[1].contentId, 1))).toBe("PERMISSION_DENIED");
  });

  it("cannot overwrite a committed chunk, nor be had again for one", () =>
    changingNothing(async () => {
      const { frames, chunks, segmentId, bucket } = theirs.object;
      const again = scene.ask("WriteChunk", frames[0], chunks[0].ticket);
      await expect(again).rejects.toThrow("already exists");
      const replace = { bucket, segmentId, failedPlacements: [chunks[0].placementId] };
      expect(await outcome(scene.ask("ReplaceChunks", replace, keys.WRITE))).toBe("CONFLICT");
      expect(await outcome(scene.ask("PlaceSegment", theirs.object, keys.WRITE))).toBe("CONFLICT");
    }));
});

it("grants each of those requests to the least credential that it needs", async () => {
  const [before, got] = [await scene.snapshot(), {}];
  for (const [name, [need, request]] of Object.entries(requests)) {
    const token = keys[need === "cluster" ? "adminAll" : need];
    const call = scene.ask(name, request, token ?? signed(cluster.secrets, need, request));
    got[name] = await outcome(call);
  }
  const allowed = Object.fromEntries(RPCS.map(({ name }) => [name, "OK"]));
  expect(got).toEqual({ ...allowed, DeleteBucket: "BUCKET_NOT_EMPTY", Recover: "CONFLICT" });
  expect(await scene.snapshot()).not.toEqual(before);
});

it("answers health checks and probes on every service to anyone, and names no data", async () => {
  const [node] = cluster.nodes;
  for (const { address, details } of [cluster.coordinators[0], node, await node.agent.start()]) {
    const check = () => scene.connections.call(address, health.Check, {}, { timeoutMs: 60_000 });
    await eventually(async () => (await check()).status === "SERVING");
    expect((await fetch(`${details.http}/healthz`)).status).toBe(200);
    await eventually(async () => (await fetch(`${details.http}/readyz`)).ok);
    const metrics = await (await fetch(`${details.http}/metrics`)).text();
    expect(metrics).toContain("regrow_");
    expect(metrics).not.toContain("theirs");
  }
});
