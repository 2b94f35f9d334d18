import { RegrowError } from "../../../packages/errors/index.js";
import { quote, type wire } from "../../../packages/protocol/index.js";

export function existing(bucket: wire.BucketRecord | undefined, name: string): wire.BucketRecord {
  if (!bucket) throw new RegrowError("NO_SUCH_BUCKET", `there is no bucket ${quote(name)}`);
  return bucket;
}
