import { pause } from "../../../packages/cancellation/index.js";
import { RegrowError } from "../../../packages/errors/index.js";
import type { wire } from "../../../packages/protocol/index.js";
import type { Context } from "../context.js";
import { outboxEnd } from "../journal/outbox.js";
import { requireUpgraded } from "./upgrade.js";

const POLL_MS = 100;
/** Within one attempt of the call. */
const MAX_WAIT_MS = 8000;

export async function rotateMasterKey(
  { db, views, keyring, log, stopping }: Context,
  { force }: wire.RotateMasterKeyRequest,
): Promise<wire.RotateMasterKeyResponse> {
  await views.trusted();
  requireUpgraded(db);
  const outcome = await keyring.rotate(force);
  if (outcome.changed) log.info(outcome, "master key rotated");
  // Until the keepers hold the new record, a recovery would need the old master key.
  const [end, beganAtMs] = [await outboxEnd(db), performance.now()];
  while ((await views.fresh()).journal.heldThrough < end) {
    if (performance.now() - beganAtMs > MAX_WAIT_MS) {
      const text =
        "the nodes' copies of the metadata are behind: keep the old master key, and rotate again later";
      throw new RegrowError("CONFLICT", text);
    }
    await pause(POLL_MS, stopping);
  }
  return outcome;
}
