/** Completing a multipart upload. Its ETag and checksum follow from those of its parts. */
import { createHash } from "node:crypto";
import { hasErrorCode } from "../../../packages/errors/index.js";
import { looseWindows, type wire } from "../../../packages/protocol/index.js";
import { ObjectsService } from "../../../packages/rpc/index.js";
import { readXml } from "../body/payload.js";
import type { Call } from "../call.js";
import { refuseUnless, S3Error } from "../errors.js";
import {
  ALGORITHMS,
  type Checksum,
  checksumIn,
  compositeChecksum,
  isCrc,
  joinCrcs,
  typeOf,
} from "../hashing/checksums.js";
import { type Element, malformed } from "../xml/reader.js";
import { result } from "../xml/writer.js";
import {
  bareEtag,
  checksumFields,
  checksumOf,
  etagOf,
  NO_ATTRIBUTES,
  withDigests,
} from "./attributes.js";
import { unquote, writeCondition } from "./conditions.js";
import { checksumPlan, MAX_PARTS, readParts, TYPE_HEADER, uploadOf } from "./multipart.js";
import { describeNewVersion } from "./new-version.js";
import { withoutLooseWindows } from "./part-copies.js";

const MIN_PART_BYTES = 5 << 20;

interface Choice {
  readonly number: number;
  readonly etag: string;
  readonly checksums: readonly Checksum[];
}

type Upload = Omit<wire.ListPartsResponse, "more">;

export async function completeMultipartUpload(call: Call): Promise<void> {
  const { bucket, key, exchange } = call;
  const body = await readXml(call, "CompleteMultipartUpload", { foreignChecksum: true });
  const object = await complete(call, body).catch((error) => {
    if (!hasErrorCode(error, "NO_SUCH_UPLOAD")) throw error;
    return repeatCompletion(call, body, error);
  });
  const { url = "" } = exchange.request;
  const scheme = call.gate.origin.secure ? "https" : "http";
  describeNewVersion(call, object);
  await exchange.replyXml(
    result("CompleteMultipartUploadResult", {
      Location: `${scheme}://${call.headers.get("host")}${url.split("?")[0]}`,
      Bucket: bucket,
      Key: key,
      ETag: etagOf(object),
      ...checksumFields(checksumOf(object)),
    }),
  );
}

async function complete(call: Call, body: Element, isRepeat = false): Promise<wire.ObjectInfo> {
  const upload = uploadOf(call);
  const uploaded = await readParts(call, { upload, completed: false });
  const choices = readChoices(body);
  const parts = chooseParts(choices, uploaded.parts);
  checkSizes(call, parts);
  const checksum = checksumOfParts(call, uploaded, parts);
  const { algorithm, type } = checksumPlan(uploaded);
  refuseUnless(
    type !== "COMPOSITE" || choices.every(({ checksums }) => checksums.length > 0),
    "InvalidRequest",
    `the upload was created for ${algorithm} checksums, so each Part must give its own`,
  );
  refuseUnless(
    type !== "COMPOSITE" || choices.every(({ number }, i) => number === i + 1),
    "InvalidPartOrder",
    "parts with a composite checksum must have consecutive numbers, from 1",
  );
  const attributes = withDigests(
    uploaded.attributes ?? NO_ATTRIBUTES,
    etagOfParts(parts),
    checksum,
  );
  const condition = await writeCondition(call);
  const request = { upload, parts: await withoutLooseWindows(call, parts), attributes, condition };
  const object = await call.ask(ObjectsService.CompleteMultipart, request).catch((error) => {
    if (!hasErrorCode(error, "CONFLICT")) throw error;
    // A repeat of this request may have stored a window as bytes too.
    if (looseWindows(parts).length > 0 && !isRepeat) return complete(call, body, true);
    throw new S3Error("InvalidPart", error.message);
  });
  refuseUnless(
    bareEtag(object) === attributes.etag,
    "NoSuchUpload",
    "another request has just completed the upload from other parts",
  );
  return object;
}

/** A client that lost the answer asks again, and gets it for as long as the object is there. */
async function repeatCompletion(call: Call, body: Element, gone: Error): Promise<wire.ObjectInfo> {
  const upload = uploadOf(call);
  const { attributes, parts } = await readParts(call, { upload, completed: true });
  if (!attributes || chooseParts(readChoices(body), parts).length !== parts.length) throw gone;
  return call.ask(ObjectsService.CompleteMultipart, { upload, attributes });
}

function readChoices(body: Element): Choice[] {
  const choices = body
    .only("Part")
    .all("Part")
    .map((part) => {
      const [number, etag] = [part.textOf("PartNumber")?.trim() ?? "", part.textOf("ETag")];
      if (!/^\d{1,9}$/.test(number) || etag === undefined)
        throw malformed("each Part needs a PartNumber and an ETag");
      const checksums = ALGORITHMS.flatMap((algorithm) => {
        const value = part.textOf(`Checksum${algorithm}`)?.trim();
        return value ? [{ algorithm, value }] : [];
      });
      return { number: Number(number), etag: unquote(etag), checksums };
    });
  if (choices.length < 1 || choices.length > MAX_PARTS)
    throw malformed(`name 1 to ${MAX_PARTS} parts`);
  refuseUnless(
    choices.every(({ number }, i) => i === 0 || number > choices[i - 1].number),
    "InvalidPartOrder",
    "the parts must be in ascending order of their numbers",
  );
  return choices;
}

function chooseParts(choices: readonly Choice[], uploaded: readonly wire.Part[]): wire.Part[] {
  const byNumber = new Map(uploaded.map((part) => [part.number, part]));
  return choices.map(({ number, etag, checksums }) => {
    const part = byNumber.get(number);
    const own = part && checksumOf(part);
    const agrees = ({ algorithm, value }: Checksum): boolean =>
      algorithm === own?.algorithm && value === own.value;
    if (part && bareEtag(part) === etag && checksums.every(agrees)) return part;
    throw new S3Error("InvalidPart", `part ${number} is missing, or has another ETag or checksum`, {
      PartNumber: number,
      ETag: etag,
    });
  });
}

function checkSizes(call: Call, parts: readonly wire.Part[]): void {
  const small = parts.slice(0, -1).find(({ size }) => size < MIN_PART_BYTES);
  if (small) {
    throw new S3Error("EntityTooSmall", "only the last part may be smaller than 5 MiB", {
      PartNumber: small.number,
      ProposedSize: small.size,
      MinSizeAllowed: MIN_PART_BYTES,
    });
  }
  const size = parts.reduce((sum, part) => sum + part.size, 0);
  refuseUnless(
    size === (call.integerHeader("x-amz-mp-object-size") ?? size),
    "InvalidRequest",
    `the parts have ${size} bytes, which is not x-amz-mp-object-size`,
  );
}

function etagOfParts(parts: readonly wire.Part[]): string {
  const digests = Buffer.from(parts.map(bareEtag).join(""), "hex");
  return `${createHash("md5").update(digests).digest("hex")}-${parts.length}`;
}

/** An upload created without a checksum gets one if this request names one that its parts have. */
function checksumOfParts(
  { headers }: Call,
  upload: Upload,
  parts: readonly wire.Part[],
): Checksum | undefined {
  const given = checksumIn(headers);
  const askedType = headers.get(TYPE_HEADER)?.toUpperCase();
  const { algorithm = given?.algorithm, type = askedType ?? (given && typeOf(given)) } =
    checksumPlan(upload);
  if (!algorithm) return undefined;
  refuseUnless((askedType ?? type) === type, "BadDigest", `the upload's checksum type is ${type}`);
  const pieces = parts.map((part) => {
    const own = checksumOf(part);
    const text = `part ${part.number} was uploaded without a ${algorithm} checksum`;
    refuseUnless(own?.algorithm === algorithm, "InvalidRequest", text);
    return { value: own.value, size: part.size };
  });
  const value =
    type === "FULL_OBJECT" && isCrc(algorithm)
      ? joinCrcs(algorithm, pieces)
      : compositeChecksum(
          algorithm,
          pieces.map((piece) => piece.value),
        );
  refuseUnless(
    !given || (given.algorithm === algorithm && [value, value.split("-")[0]].includes(given.value)),
    "BadDigest",
    `the parts do not match the object's ${given?.algorithm} checksum`,
  );
  return { algorithm, value };
}
