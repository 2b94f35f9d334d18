// Faults that take the metadata itself away. The operator then runs a recovery.
import { setTimeout as sleep } from "node:timers/promises";
import { untilHeld } from "../support/journal.mjs";
import { built, eventually } from "../support/product.mjs";
import { hasSoundJournal } from "./false-disks.mjs";
import { UNDO_TIMEOUT_MS } from "./rig.mjs";

const { majority } = built("journal");

const KEYS = ["regrow:state", "regrow:keys", "regrow:values"];
const TABLES = ["regrow_writers", "regrow_state", "regrow_entries", "regrow_deferred"];
const onTables = (statement) => TABLES.map(statement).join(";");
/** Each in Lua and in SQL. Writers lock regrow_writers first, so none is then half way. */
const SAVE = {
  redis: "for _, key in ipairs(KEYS) do redis.call('COPY', key, 'saved:' .. key, 'REPLACE') end",
  postgres: `LOCK regrow_writers; ${onTables((it) => `CREATE TABLE saved_${it} AS TABLE ${it}`)}`,
};
const ERASE = {
  redis: "redis.call('DEL', unpack(KEYS))",
  postgres: `LOCK regrow_writers; ${onTables((it) => `DELETE FROM ${it}`)}`,
};
const RESTORE = {
  redis: "for _, key in ipairs(KEYS) do redis.call('RENAME', 'saved:' .. key, key) end",
  postgres: `${ERASE.postgres}; ${onTables((it) => `INSERT INTO ${it} TABLE saved_${it}; DROP TABLE saved_${it}`)}`,
};
const SNAPSHOT_AGE_MS = 3000;

async function runScript({ redis, postgres }, script) {
  if (postgres) await postgres.primary.sql(script.postgres);
  else await (await redis.primary()).command("EVAL", script.redis, String(KEYS.length), ...KEYS);
}

/** The promise leaves out the last moment's writes, so the clients wait while the store is replaced. */
function replacing(script, prepare = async () => {}) {
  return ({ rig, workload }) =>
    rig.withStore(async () => {
      await prepare(rig);
      await workload.holding(async () => {
        const isSound = (id) =>
          rig.nodes.some((node) => node.knownId === id && hasSoundJournal(node));
        await rig.admin.updateSettings({ requestScrub: true }).catch(() => {});
        await untilHeld(
          rig.cluster.metadata,
          (keepers) => keepers.filter(isSound).length >= majority(keepers.length),
        );
        rig.excuseStrays(rig.nodes);
        await runScript(rig, script);
        await recover(rig);
        rig.excuseStrays(rig.nodes);
      });
      return true;
    });
}

async function recover(rig) {
  const { admin, cluster } = rig;
  const options = { timeoutMs: UNDO_TIMEOUT_MS, everyMs: 500 };
  await eventually(async () => (await admin.status()).needsRecovery, options);
  const isOver = async () => {
    if ((await admin.status()).needsRecovery) {
      // A repair under way may have written a chunk since, which a scrub sets aside at once.
      rig.excuseStrays(rig.nodes);
      await admin.recover(false);
    }
    return (await cluster.client.listBuckets()).length > 0;
  };
  await eventually(isOver, options);
  // Each coordinator keeps its view of the fence for a moment.
  await sleep(500);
}

export const STORE_LOSSES = {
  "lose-metadata": replacing(ERASE),
  "roll-back-metadata": replacing(RESTORE, async (rig) => {
    await runScript(rig, SAVE);
    await sleep(SNAPSHOT_AGE_MS);
  }),
};

/** Puts fail, and nothing else may. */
export async function fillStore({ rig, holdMs }) {
  const primary = await rig.redis.primary();
  await primary.command("CONFIG", "SET", "maxmemory", "1");
  const [bit] = await Promise.all([rig.reports("STORE"), sleep(holdMs / 2)]);
  await primary.command("CONFIG", "SET", "maxmemory", "0");
  return bit;
}
