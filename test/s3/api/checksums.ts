import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { beforeAll, expect, it } from "vitest";
import { seededBytes } from "../../support/random.mjs";
import { failure, MiB } from "../support/gateway.mjs";
import { awsChunked } from "../support/signing.mjs";

/** The published check value of each algorithm: that of the digits 1 to 9. */
const DIGITS = "123456789";
const CHECK = {
  CRC32: "cbf43926",
  CRC32C: "e3069283",
  CRC64NVME: "ae8b14860a799888",
  SHA1: "f7c3bc1d808e04732adf679965ccc34ca7ae3441",
  SHA256: "15e2b0d3c33891ebb0f1ef609ec419420c20e320ce94c65fbc8c3312448eb225",
};
const base64 = (hex) => Buffer.from(hex, "hex").toString("base64");
const SIGNED = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD";
const UNSIGNED = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const TRAILER = `x-amz-checksum-crc32:${base64(CHECK.CRC32)}`;

export function checksumTests(gateway) {
  const { s3 } = gateway;
  const bodies = [seededBytes("sums", 5 * MiB), Buffer.from("tail")];
  let Bucket;
  beforeAll(async () => {
    Bucket = await gateway.newBucket();
  });

  it.each(Object.keys(CHECK))("%s is checked, kept, and given only when asked", async (name) => {
    const [field, value, object] = [`Checksum${name}`, base64(CHECK[name]), { Bucket, Key: name }];
    const wrong = s3.putObject({ ...object, Body: "12345678", [field]: value });
    expect(await failure(wrong)).toBe("400 BadDigest");
    expect(await failure(s3.headObject(object))).toBe("404 NotFound");
    const stream = { Body: Readable.from([DIGITS]), ContentLength: 9, ChecksumAlgorithm: name };
    for (const body of [{ Body: DIGITS, [field]: value }, stream])
      expect((await s3.putObject({ ...object, ...body }))[field]).toBe(value);
    const head = (options) => s3.headObject({ ...object, ChecksumMode: "ENABLED", ...options });
    expect(await head()).toMatchObject({ [field]: value, ChecksumType: "FULL_OBJECT" });
    expect((await head()).ContentEncoding).toBeUndefined();
    expect((await head({ ChecksumMode: undefined }))[field]).toBeUndefined();
    expect((await head({ Range: "bytes=0-3" }))[field]).toBeUndefined();
    expect(`${await gateway.read(Bucket, name, { Range: "bytes=0-3" })}`).toBe("1234");
  });

  it("a digest that is wrong or malformed stores nothing", async () => {
    for (const [headers, expected] of [
      [{ "content-md5": "" }, "400 InvalidDigest"],
      [{ "content-md5": "YWJj" }, "400 InvalidDigest"],
      [{ "content-md5": "1B2M2Y8AsgTpgAmY7PhCfg==" }, "400 BadDigest"],
      [{ "x-amz-content-sha256": "0".repeat(64) }, "400 XAmzContentSHA256Mismatch"],
      [{ "x-amz-content-sha256": "x" }, "400 InvalidArgument"],
      [{ "x-amz-checksum-crc32": "a", "x-amz-checksum-sha1": "b" }, "400 InvalidRequest"],
      [{ "x-amz-checksum-xxhash64": "a" }, "501 NotImplemented"],
      [{ "x-amz-trailer": "x-amz-checksum-crc32" }, "400 InvalidRequest"],
    ])
      expect(await gateway.outcome("PUT", `/${Bucket}/bad`, { headers, body: "x" })).toBe(expected);
    const late = { body: Buffer.alloc(17 * MiB), headers: { "x-amz-checksum-crc32": "AAAAAQ==" } };
    expect(await gateway.outcome("PUT", `/${Bucket}/bad`, late)).toBe("400 BadDigest");
    expect(await gateway.outcome("HEAD", `/${Bucket}/bad`)).toBe("404");
  });

  /** No Content-Encoding is sent: x-amz-content-sha256 alone announces the framing. */
  const putChunked = (key, mode, { change = (text) => text, headers } = {}) => {
    const trailer = mode.endsWith("TRAILER") ? TRAILER : undefined;
    const body = (signer) =>
      change(`${awsChunked(["1234", "56789"], { trailer, signer: mode !== UNSIGNED && signer })}`);
    const announced = {
      "x-amz-content-sha256": mode,
      "x-amz-decoded-content-length": 9,
      "x-amz-trailer": trailer?.split(":")[0],
    };
    return gateway.outcome("PUT", `/${Bucket}/${key}`, {
      body,
      headers: { ...announced, ...headers },
    });
  };

  it.each([SIGNED, `${SIGNED}-TRAILER`, UNSIGNED])("%s stores only a whole body", async (mode) => {
    const forged = mode === UNSIGNED ? "400 BadDigest" : "403 SignatureDoesNotMatch";
    for (const [options, expected] of [
      [{ change: (text) => text.replace("\n1234", "\n4321") }, forged],
      [{ change: (text) => text.slice(0, text.search(/\n0[;\r]/) + 1) }, "400 IncompleteBody"],
      [{ headers: { "x-amz-decoded-content-length": 8 } }, "400 IncompleteBody"],
      [{ headers: { "x-amz-decoded-content-length": 10 } }, "400 IncompleteBody"],
      [{ headers: { "x-amz-trailer": "x-amz-checksum-sha1" } }, "400 MalformedTrailerError"],
    ])
      expect(await putChunked(mode, mode, options)).toBe(expected);
    expect(await gateway.outcome("HEAD", `/${Bucket}/${mode}`)).toBe("404");
    expect(await putChunked(mode, mode)).toBe("200");
    expect(`${await gateway.read(Bucket, mode)}`).toBe(DIGITS);
  });

  it("a composite checksum is that of the parts' checksums", async () => {
    const [name, create] = [{ Bucket, Key: "composite" }, { ChecksumAlgorithm: "SHA256" }];
    const upload = await gateway.uploadParts(name, bodies, { create, part: create });
    const sha = (bytes) => createHash("sha256").update(bytes).digest();
    const ChecksumSHA256 = `${sha(Buffer.concat(bodies.map(sha))).toString("base64")}-2`;
    const complete = (options) => s3.completeMultipartUpload({ ...upload, ...options });
    const Parts = upload.MultipartUpload.Parts.map(({ ETag, PartNumber }) => ({
      ETag,
      PartNumber,
    }));
    const otherKind = s3.uploadPart({ ...upload, PartNumber: 3, Body: "x" });
    expect(await failure(otherKind)).toBe("400 InvalidRequest");
    expect(await failure(complete({ MultipartUpload: { Parts } }))).toBe("400 InvalidRequest");
    expect(await failure(complete({ ChecksumSHA256: "bad" }))).toBe("400 BadDigest");
    expect(await failure(complete({ ChecksumType: "FULL_OBJECT" }))).toBe("400 BadDigest");
    const expected = { ChecksumSHA256, ChecksumType: "COMPOSITE" };
    expect(await complete({ ChecksumSHA256 })).toMatchObject(expected);
    expect(await s3.headObject({ ...name, ChecksumMode: "ENABLED" })).toMatchObject(expected);
    const part = await s3.headObject({ ...name, ChecksumMode: "ENABLED", PartNumber: 2 });
    expect(part.ChecksumSHA256).toBe(sha("tail").toString("base64"));
  });

  it("a composite checksum needs consecutive parts, and a listing names its kind", async () => {
    const [name, create] = [{ Bucket, Key: "gap" }, { ChecksumAlgorithm: "SHA1" }];
    const { MultipartUpload, ...upload } = await gateway.uploadParts(name, [bodies[0], "", ""], {
      create,
      part: create,
    });
    const complete = (...indexes) => {
      const Parts = indexes.map((i) => MultipartUpload.Parts[i]);
      return failure(s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } }));
    };
    expect([await complete(0, 2), await complete(0, 1)]).toEqual([
      "400 InvalidPartOrder",
      "success",
    ]);
    for (const call of ["listObjects", "listObjectsV2", "listObjectVersions"]) {
      const { Contents, Versions } = await s3[call]({ Bucket, Prefix: "gap" });
      expect(Contents ?? Versions).toMatchObject([
        { ChecksumAlgorithm: ["SHA1"], ChecksumType: "COMPOSITE" },
      ]);
    }
  });

  it("an algorithm that comes without its checksum is refused", async () => {
    const headers = { "x-amz-sdk-checksum-algorithm": "CRC32" };
    expect(await gateway.outcome("PUT", `/${Bucket}/bare`, { headers, body: "a" })).toBe(
      "400 InvalidRequest",
    );
  });

  it("a full-object CRC of parts is the one that the SDK works out for the whole", async () => {
    const [name, part] = [{ Bucket, Key: "full" }, { ChecksumAlgorithm: "CRC32" }];
    const { ChecksumCRC32 } = await s3.putObject({ ...name, Body: Buffer.concat(bodies) });
    const create = { ...part, ChecksumType: "FULL_OBJECT" };
    const upload = await gateway.uploadParts(name, bodies, { create, part });
    const done = await s3.completeMultipartUpload(upload);
    expect(done).toMatchObject({ ChecksumCRC32, ChecksumType: "FULL_OBJECT" });
    const impossible = s3.createMultipartUpload({ ...name, ...create, ChecksumAlgorithm: "SHA1" });
    expect(await failure(impossible)).toBe("400 InvalidRequest");
  });
}
