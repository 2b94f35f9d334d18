/** Moves the whole metadata store through a file: frames of Changes, and an empty one to end it. */

import { existsSync } from "node:fs";
import { open } from "node:fs/promises";
import { intact, RegrowError } from "../../packages/errors/index.js";
import { FramedFormat, writeWhole } from "../../packages/files/index.js";
import { describeLocation, type MetadataStore } from "../../packages/metadata/index.js";
import { newId, type wire } from "../../packages/protocol/index.js";
import { Database, GROWS, readCluster } from "./state/database.js";
import { openStore, type StoreOptions } from "./state/open.js";
import { Buckets, Cluster, changeLists, Nodes, Restoring } from "./state/tables.js";

const EXPORT = new FramedFormat("REGROWMD", 1, "a metadata export");
const RECORDS_PER_READ = 1000;
const FRAME_BYTES = 1 << 20;

type Progress = (text: string) => void;

async function withStore<T>(
  options: StoreOptions,
  work: (store: MetadataStore) => Promise<T>,
): Promise<T> {
  const store = await openStore(options);
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

/** Returns the number of records. */
export async function exportMetadata(
  options: StoreOptions,
  path: string,
  onProgress?: Progress,
): Promise<number> {
  const absent = new RegrowError(
    "NOT_FOUND",
    `there is no cluster's metadata at ${describeLocation(options.metadata)}`,
  );
  if (!options.metadata.includes("://") && !existsSync(options.metadata)) throw absent;
  return withStore(options, async (store) => {
    const db = new Database(store);
    const sequence = await store.sequence();
    if (!(await db.get(Cluster))) throw absent;
    let records = 0;
    await writeWhole(
      path,
      async (file) => {
        await file.write([EXPORT.start]);
        let [changes, bytes]: [wire.Changes["changes"], number] = [[], 0];
        const flush = async (): Promise<void> => {
          if (changes.length > 0) await file.write([EXPORT.frame(changeLists.encode({ changes }))]);
          [changes, bytes] = [[], 0];
        };
        for await (const page of db.pages("", RECORDS_PER_READ)) {
          for (const { id, value } of page) {
            changes.push({ key: Buffer.from(id), value, deleted: false });
            bytes += id.length + value.length;
            if (bytes >= FRAME_BYTES) await flush();
          }
          records += page.length;
          onProgress?.(`exported ${records} records`);
        }
        await flush();
        if ((await store.sequence()) !== sequence) {
          throw new RegrowError(
            "CONFLICT",
            "the metadata changed during the export: stop the coordinators first",
          );
        }
        await file.write([EXPORT.frame(Buffer.alloc(0))]);
      },
      { mode: 0o600 },
    );
    return records;
  });
}

async function* readExport(path: string): AsyncGenerator<wire.Changes["changes"]> {
  const handle = await open(path, "r");
  try {
    let ended = false;
    for await (const { body } of EXPORT.read(handle, (await handle.stat()).size)) {
      ended = body.length === 0;
      yield changeLists.decode(body).changes;
    }
    intact(ended, "it is cut short");
  } catch (error) {
    if (error instanceof Error) error.message = `${path}: ${error.message}`;
    throw error;
  } finally {
    await handle.close();
  }
}

/** The store stays fenced until the last record is in, so an import that is cut short is run again. */
export async function importMetadata(
  options: StoreOptions,
  path: string,
  onProgress?: Progress,
): Promise<number> {
  // A recovery's progress would not be true of an import that is cut short.
  const [clusterKey, restoringKey] = [Cluster, Restoring].map(({ prefix }) => Buffer.from(prefix));
  let [cluster, records]: [wire.ClusterRecord | undefined, number] = [undefined, 0];
  for await (const changes of readExport(path)) {
    const found = changes.find(({ key }) => key.equals(clusterKey));
    if (found) cluster = readCluster(found.value);
    records += changes.length;
    onProgress?.(`checked ${records} records`);
  }
  if (!cluster) throw new RegrowError("DAMAGED", `${path} has no cluster record`);
  const imported = cluster;
  await withStore(options, async (store) => {
    const db = new Database(store);
    await db.loadCluster();
    if (
      !db.cluster.rebuilding &&
      !((await db.isEmpty(Buckets.prefix)) && (await db.isEmpty(Nodes.prefix)))
    ) {
      throw new RegrowError(
        "CONFLICT",
        `${describeLocation(options.metadata)} already holds a cluster`,
      );
    }
    await db.replaceCluster({
      ...imported,
      fence: "an import has not finished",
      rebuilding: newId("job"),
    });
    await db.wipe();
    let done = 0;
    for await (const changes of readExport(path)) {
      await db.replay(
        changes.filter(({ key }) => !key.equals(clusterKey) && !key.equals(restoringKey)),
        GROWS,
      );
      done += changes.length;
      onProgress?.(`imported ${done} of ${records} records`);
    }
    await db.replaceCluster(imported);
  });
  return records;
}
