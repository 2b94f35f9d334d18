import { type MessageCodec, messageCodec, type wire } from "../../../packages/protocol/index.js";

const plain = messageCodec<wire.ObjectRecord>("ObjectRecord");

/** Stores a folded object's ids in binary. In memory they are text, as every other object's are. */
export const objectCodec: MessageCodec<wire.ObjectRecord> = {
  create: (fields) => plain.create(fields),
  encode(object) {
    if (!object.folded) return plain.encode(object);
    const [bucketId, contentId] = [object.bucketId, object.contentId].map((id = "") =>
      Buffer.from(id, "hex"),
    );
    const folded = { ...object.folded, bucketId, contentId };
    return plain.encode({ ...object, bucketId: undefined, contentId: undefined, folded });
  },
  decode(bytes) {
    const object = plain.decode(bytes);
    if (!object.folded) return object;
    object.bucketId = object.folded.bucketId.toString("hex");
    object.contentId = object.folded.contentId.toString("hex");
    return object;
  },
};
