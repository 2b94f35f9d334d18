/** Commits several small puts that share one pack. Each takes effect, or fails, by itself. */
import { DIGEST_BYTES } from "../../../packages/chunk/index.js";
import { hasErrorCode, RegrowError, requireArgument } from "../../../packages/errors/index.js";
import {
  checkAttributes,
  checkId,
  checkKey,
  isPackable,
  MAX_SHARED_PUTS,
  MAX_SHARED_TEXT_BYTES,
  textBytes,
  type wire,
} from "../../../packages/protocol/index.js";
import type { CallContext } from "../../../packages/rpc/serving.js";
import type { Context } from "../context.js";
import type { Segment } from "../policy/records.js";
import type { Roster } from "../policy/roster.js";
import { addPack, type NewMember, type PackMember } from "../state/packs.js";
import {
  Buckets,
  Histories,
  Objects,
  Packs,
  Segments,
  Tombstones,
  Uploads,
} from "../state/tables.js";
import type { Transaction } from "../state/transaction.js";
import type { View } from "../state/view.js";
import { enterPut, requireMayPut } from "./authorizing.js";
import { closeUpload } from "./committing.js";
import { abandoned, claimContentId, earlierCommit } from "./contents.js";
import { storedEncryption } from "./encrypting.js";
import { existing } from "./existing.js";
import { replaceObject } from "./replacing.js";

export async function commitPack(
  context: Context,
  request: wire.CommitPackRequest,
  call: CallContext,
): Promise<wire.CommitPackResponse> {
  const { bucket, contentId, members } = request;
  const entered = await enterPut(context, call, bucket);
  const { roster, view } = entered;
  checkMembers(request);
  for (const member of members) requireMayPut(entered, member.key, member);
  requireArgument(request.segment?.bucket === bucket, "the segment must be of the same bucket");
  return context.db.transact(async (tx) => {
    const [upload, found] = await Promise.all([
      tx.get(Uploads, contentId),
      tx.get(Buckets, bucket),
      tx.get(Segments, checkId("segment", request.segment?.segmentId ?? "")),
      ...members.map(({ key }) => tx.get(Objects, `${bucket}/${key}`)),
      ...members.map((member) => tx.get(Tombstones, member.contentId)),
    ]);
    const record = existing(found, bucket);
    const versioning = record.rules?.versioning ?? "UNVERSIONED";
    const versioned = versioning === "ENABLED";
    if (!upload) return { modifiedAtMs: await earlierOutcomes(tx, record, request), versioned };
    if (versioning !== "UNVERSIONED") await prepareOldVersions(tx, request);
    const pack = await closePack(context, tx, request, members, roster);
    await Promise.all(
      members.map((member) => claimContentId(tx, member.contentId, { bucket, ...member })),
    );
    const stored: NewMember[] = [];
    const times: number[] = [];
    for (const member of members) {
      times.push(await storeMember(context, tx, record, member, view));
      if (times.at(-1)) stored.push({ ...(member as PackMember), foldable: member.idSeed !== "" });
    }
    addPack(tx, context.timing, pack, stored);
    return { modifiedAtMs: times, versioned };
  });
}

/** Each version that a member replaces is written again, with all its attributes, in the same batch. */
async function prepareOldVersions(
  tx: Transaction,
  { bucket, members }: wire.CommitPackRequest,
): Promise<void> {
  await Promise.all(members.map(({ key }) => tx.get(Histories, `${bucket}/${key}`)));
  let bytes = 0;
  for (const { key } of members) {
    const previous = tx.staged(Objects, `${bucket}/${key}`);
    bytes += 2 * Buffer.byteLength(key) + (previous ? Objects.codec.encode(previous).length : 0);
  }
  if (bytes > MAX_SHARED_TEXT_BYTES) {
    const text = "the versions that these puts replace are too large for one commit";
    throw new RegrowError("PRECONDITION_FAILED", text);
  }
}

function checkMembers({ contentId, members }: wire.CommitPackRequest): void {
  const ids = [contentId, ...members.map((member) => member.contentId)];
  for (const id of ids) checkId("content", id);
  requireArgument(new Set(ids).size === ids.length, "each member needs a content id of its own");
  let bytes = 0;
  for (const { key, attributes } of members) {
    bytes += textBytes(checkKey(key), attributes && checkAttributes(attributes));
  }
  requireArgument(
    members.length <= MAX_SHARED_PUTS && bytes <= MAX_SHARED_TEXT_BYTES,
    `one commit has at most ${MAX_SHARED_PUTS} objects, and ${MAX_SHARED_TEXT_BYTES} bytes of keys and attributes`,
  );
}

/** Seals the pack of an open upload, and checks that the slices lie in it without overlapping. */
export async function closePack(
  context: Context,
  tx: Transaction,
  { contentId, segment: lastSegment }: Pick<wire.CommitPackRequest, "contentId" | "segment">,
  members: readonly { slice: wire.Slice | null }[],
  roster: Roster,
): Promise<Segment> {
  const bucket = lastSegment?.bucket ?? "";
  const [found, upload] = await Promise.all([tx.get(Buckets, bucket), tx.get(Uploads, contentId)]);
  const closing = { bucket, key: "", contentId, size: upload?.placedBytes ?? 0, lastSegment };
  const pack = await closeUpload(context, tx, closing, existing(found, bucket).id, roster);
  requireArgument(pack, "a pack is one segment");
  let end = 0;
  for (const { slice } of members) {
    requireArgument(
      slice && isPackable(slice.size) && slice.start >= end && slice.digest.length === DIGEST_BYTES,
      "slices must be small, have digests, and follow each other",
    );
    end = slice.start + slice.size;
  }
  requireArgument(end <= pack.layout.dataBytes, "a slice lies beyond the end of its pack");
  return pack;
}

/** Returns the object's time, or 0 if it fails its condition. */
async function storeMember(
  context: Context,
  tx: Transaction,
  bucket: wire.BucketRecord,
  member: wire.CommitPackRequest["members"][number],
  view: View,
): Promise<number> {
  const { contentId, slice, attributes } = member;
  const { size } = slice as wire.Slice;
  const encryption = await storedEncryption(context, tx, member.encryption, size);
  const fields = { bucketId: bucket.id, contentId, size, attributes, encryption };
  try {
    const object = Objects.codec.create(fields);
    return (await replaceObject(context, tx, bucket, member, object, view)).modifiedAtMs;
  } catch (error) {
    if (hasErrorCode(error, "PRECONDITION_FAILED")) return 0;
    throw error;
  }
}

/** For a repeat. A member that took effect is still a version of its key, or has left a tombstone. */
async function earlierOutcomes(
  tx: Transaction,
  record: wire.BucketRecord,
  { bucket, contentId, segment, members }: wire.CommitPackRequest,
): Promise<number[]> {
  const [pack, retired, ...earlier] = await Promise.all([
    tx.get(Packs, segment?.segmentId),
    earlierCommit(tx, record, contentId),
    ...members.map((member) => earlierCommit(tx, record, member.contentId)),
  ]);
  if (pack?.bucket !== bucket && !retired) throw abandoned();
  return members.map(({ key, contentId: id, condition }, i) => {
    const object = tx.staged(Objects, `${bucket}/${key}`);
    if (object?.contentId === id) return object.modifiedAtMs;
    // One without a condition cannot have failed, even if its tombstone has gone by now.
    return earlier[i]?.modifiedAtMs ?? (condition ? 0 : Date.now());
  });
}
