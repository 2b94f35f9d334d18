import { pause } from "../cancellation/index.js";
import { RegrowError } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import type { Method } from "../rpc/index.js";
import type { Operation, Session } from "./session.js";

const MAX_ROUNDS = 32;
const MAX_PAUSE_MS = 50;

/** Sets a bucket's or a version's rules. The first round only learns their revision. */
export async function setRulesOnce<Request extends { ifRevision?: string }>(
  session: Session,
  operation: Operation,
  method: Method<Request, wire.SetRulesResponse>,
  request: NoInfer<Request>,
): Promise<void> {
  let ifRevision = "unknown";
  for (let round = 1; round <= MAX_ROUNDS; round++) {
    ifRevision = (await session.call(method, { ...request, ifRevision }, operation)).otherRevision;
    if (!ifRevision) return;
    if (round > 2) await pause(Math.random() * MAX_PAUSE_MS, operation.signal);
  }
  throw new RegrowError("OVERLOADED", "too many requests are changing the same rules");
}
