import { createHash, randomBytes } from "node:crypto";
import { afterAll, expect, it } from "vitest";
import { ALGORITHMS, startHasher } from "./checksums.js";
import { Digests } from "./digests.js";
import { HashThread } from "./hash-thread.js";

const NAMES = ["MD5", ...ALGORITHMS] as const;
const thread = new HashThread();
const noise = randomBytes(3 << 20);
afterAll(() => thread.close());

function start(length?: number, signal = new AbortController().signal): Digests {
  const digests = new Digests(thread, length, signal);
  for (const name of NAMES) digests.want(name);
  return digests;
}

async function expectRight(bytes: Buffer, pieceBytes: number, length?: number): Promise<void> {
  const digests = start(length);
  for (let at = 0; at < bytes.length; at += pieceBytes) {
    const piece = Buffer.from(bytes.subarray(at, at + pieceBytes));
    await digests.update(piece);
    piece.fill(0);
  }
  await digests.end();
  for (const name of NAMES) {
    const hasher = name === "MD5" ? createHash("md5") : startHasher(name);
    hasher.update(bytes);
    expect(digests.result(name, "hex")).toBe(hasher.digest().toString("hex"));
  }
}

it("streams that share the thread get their own digests, however they are cut", async () => {
  const lengths = [0, 1, 256 << 10, (256 << 10) + 1, 512 << 10, 1 << 20, (5 << 19) + 7];
  await Promise.all(
    lengths.flatMap((length, i) => {
      const bytes = noise.subarray(i, i + length);
      return [expectRight(bytes, 65_521, length), expectRight(bytes, noise.length)];
    }),
  );
});

it("a stream that is given up fails, and disturbs no other", async () => {
  const controller = new AbortController();
  const digests = start(undefined, controller.signal);
  await digests.update(noise);
  const other = expectRight(noise, 100_000);
  controller.abort(new Error("gone"));
  await expect(digests.update(noise)).rejects.toThrow("gone");
  await expect(digests.end()).rejects.toThrow("gone");
  await other;
});

it("a thread that ends fails its streams, and the next stream starts another", async () => {
  const digests = start();
  await digests.update(noise);
  await thread.close();
  await expectRight(noise, 100_000);
  await expect(digests.end()).rejects.toThrow("the hashing thread has ended");
});
