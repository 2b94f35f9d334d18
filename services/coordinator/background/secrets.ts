import { withWrappedSecret } from "../api/keys.js";
import type { Context } from "../context.js";
import { Keys } from "../state/tables.js";
import type { Duty } from "./duties.js";

const WAITING_MS = 2000;
const DONE_MS = 60_000;
const PAGE = 100;

/** Wraps the secrets of the access keys that were made before the cluster had a master key. */
export function wrapSecrets(context: Context, onWrapped: () => void): Duty {
  const { db, keyring, log } = context;
  return async () => {
    if (!db.upgraded || !keyring.hasMasterKey) return WAITING_MS;
    const clear = (await db.all(Keys)).filter(({ secret }) => secret).slice(0, PAGE);
    if (clear.length === 0) return DONE_MS;
    await db.transact(async (tx) => {
      for (const key of await Promise.all(clear.map(({ id }) => tx.get(Keys, id)))) {
        if (key) tx.put(Keys, key.id, await withWrappedSecret(context, tx, key));
      }
    });
    log.info({ keys: clear.length }, "secrets wrapped");
    onWrapped();
    return 0;
  };
}
