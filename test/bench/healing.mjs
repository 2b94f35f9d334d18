// How long a disk of real files takes to heal beside Ceph, and what a heal does to gets.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { built } from "../support/product.mjs";
import { alternate, inFlight, MiB, readThrough, row } from "./measure.mjs";
import { compared, sideBySide, turns } from "./store.mjs";

const { DEFAULT_SPEC } = built("codes");

const FOLDER = "/usr/include";
const IDLE_GETS = 300;

function healFolder() {
  const paths = readdirSync(FOLDER, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));
  // The least stripe that Ceph takes, since it pads each object to a whole one.
  return sideBySide(DEFAULT_SPEC, "plugin=clay d=5", 0, {}, async (stores) => {
    const { client, admin } = stores.ours.cluster;
    await inFlight(paths.length, (i) => client.put("b", paths[i], readFileSync(paths[i])), 64);
    await admin.compact("b");
    await stores.peer?.putFiles(paths);
    const costs = await turns(stores, "rebuild");
    await inFlight(paths.length, async (i) => {
      const found = await stores.ours.cluster.read("b", paths[i]);
      if (!found.equals(readFileSync(paths[i]))) throw new Error(`${paths[i]} is wrong`);
    });
    const work = `heal a disk of ${FOLDER} (${paths.length} files)`;
    return compared(work, "s", "Ceph Clay", costs, ({ seconds }) => seconds, { most: 0.25 });
  });
}

/** One get at a time, of 4 MiB objects that are all over the cluster. */
function getsBesideHeal() {
  const [count, bytes] = [600, 4 * MiB];
  return sideBySide(DEFAULT_SPEC, undefined, bytes, {}, async ({ ours }) => {
    await ours.put("r", count, bytes);
    const slowGet = async (goesOn) => {
      const times = [];
      while (goesOn(times.length)) {
        const startMs = performance.now();
        await readThrough(ours.cluster.client, "b", `r/${(7 * times.length) % count}`, bytes);
        times.push(performance.now() - startMs);
      }
      return { value: times.sort((a, b) => a - b)[Math.floor(0.99 * times.length)] };
    };
    const { idle, healing } = await alternate(3, {
      idle: () => slowGet((done) => done < IDLE_GETS),
      async healing(round) {
        let [found, over] = [undefined, false];
        await ours.rebuild(round, async (healed) => {
          const end = () => (over = true);
          healed.then(end, end);
          found = await slowGet(() => !over);
        });
        return found;
      },
    });
    const work = "99th percentile of a get during a heal";
    return row(work, "ms", healing, "an idle cluster", idle, { most: 3 });
  });
}

export async function* healing() {
  yield healFolder();
  yield getsBesideHeal();
}
