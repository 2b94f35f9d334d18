import { createHash } from "node:crypto";
import { expect, it } from "vitest";
import { sha256 } from "../../support/product.mjs";
import { seededBytes } from "../../support/random.mjs";
import { MiB } from "../support/gateway.mjs";

const BYTES = seededBytes("shared", 17 * MiB + 100);
const etagOf = (bytes) => `"${createHash("md5").update(bytes).digest("hex")}"`;

export function sharingTests(gateway) {
  const { s3, cluster } = gateway;
  const segmentsOf = async (bucket, key) =>
    (await cluster.client.stat(bucket, key)).segments.map(({ id }) => id);
  const expectBytes = async (bucket, key, bytes) =>
    expect(sha256(await gateway.read(bucket, key))).toBe(sha256(bytes));

  /** Each part is bytes, or a range of the source. Returns the parts' ETags. */
  async function assemble(name, CopySource, parts, create) {
    const upload = await gateway.uploadParts(name, [], { create });
    const Parts = await Promise.all(
      parts.map(async (part, i) => {
        const request = { ...upload, PartNumber: i + 1 };
        const answer = Array.isArray(part)
          ? (
              await s3.uploadPartCopy({
                ...request,
                CopySource,
                CopySourceRange: `bytes=${part[0]}-${part[1] - 1}`,
              })
            ).CopyPartResult
          : await s3.uploadPart({ ...request, Body: part });
        return { ...answer, PartNumber: i + 1 };
      }),
    );
    await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
    return Parts.map(({ ETag }) => ETag);
  }
  const ranges = (step, end = BYTES.length) =>
    Array.from({ length: Math.ceil(end / step) }, (_, i) => [
      i * step,
      Math.min(end, (i + 1) * step),
    ]);

  it("cross buckets of one code, and not of two", async () => {
    const [from, same] = [await gateway.newBucket(), await gateway.newBucket()];
    const bodies = ranges(8.5 * MiB).map((range) => BYTES.subarray(...range));
    await s3.completeMultipartUpload(await gateway.uploadParts({ Bucket: from, Key: "a" }, bodies));
    await cluster.client.createBucket(`${from}-rs`, { code: "rs:k=4,r=2" });
    const reader = await gateway.newUser(same, "READ");
    for (const Bucket of [same, `${from}-rs`])
      await s3.copyObject({ Bucket, Key: "a", CopySource: `${from}/a` });
    const source = await segmentsOf(from, "a");
    expect(await segmentsOf(same, "a")).toEqual(source);
    expect((await segmentsOf(`${from}-rs`, "a")).filter((id) => source.includes(id))).toEqual([]);
    expect(await cluster.client.headBucket(same)).toMatchObject({
      storedBytes: 0,
      sharedSegments: source.length,
    });
    await s3.deleteObject({ Bucket: from, Key: "a" });
    await s3.deleteBucket({ Bucket: from });
    expect(sha256(await cluster.read(same, "a", {}, reader.sdk))).toBe(sha256(BYTES));
    await expectBytes(`${from}-rs`, "a", BYTES);
  });

  it("in parts need not follow the source's segments, and keep true ETags", async () => {
    const [from, Bucket] = [await gateway.newBucket(), await gateway.newBucket()];
    await s3.putObject({ Bucket: from, Key: "a", Body: BYTES });
    const source = await segmentsOf(from, "a");
    const parts = ranges(5 * MiB + 1);
    const etags = await assemble({ Bucket, Key: "0" }, `${from}/a`, parts, {
      ChecksumAlgorithm: "CRC32",
    });
    expect(etags).toEqual(parts.map((range) => etagOf(BYTES.subarray(...range))));
    // A chain of windows ends at some depth, and the bytes are then stored again.
    for (let i = 1; i <= 4; i++)
      await assemble(
        { Bucket, Key: `${i}` },
        `${Bucket}/${i - 1}`,
        ranges(i % 2 ? 6 * MiB : 5 * MiB + 1),
      );
    expect(await segmentsOf(Bucket, "3")).toEqual(source);
    expect((await segmentsOf(Bucket, "4")).filter((id) => source.includes(id))).toEqual([]);
    for (const key of "034") await expectBytes(Bucket, key, BYTES);
    const Range = `bytes=${5 * MiB}-${10 * MiB + 9}`;
    expect(sha256(await gateway.read(Bucket, "3", { Range }))).toBe(
      sha256(BYTES.subarray(5 * MiB, 10 * MiB + 10)),
    );
  });

  it("in parts store again only the ranges that end inside a segment", async () => {
    const Bucket = await gateway.newBucket();
    await s3.putObject({ Bucket, Key: "a", Body: BYTES });
    const [, second] = await segmentsOf(Bucket, "a");
    const own = seededBytes("own", 5 * MiB);
    const parts = [[3, 8 * MiB], [8 * MiB, 16 * MiB], own, [9 * MiB, 9 * MiB + 7]];
    await assemble({ Bucket, Key: "a" }, `${Bucket}/a`, parts);
    await expectBytes(
      Bucket,
      "a",
      Buffer.concat(parts.map((part) => (part === own ? own : BYTES.subarray(...part)))),
    );
    expect((await segmentsOf(Bucket, "a")).map((id) => id === second)).toEqual([
      false,
      true,
      false,
      false,
    ]);
  });
}
