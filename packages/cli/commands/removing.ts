import type { Command } from "commander";
import type { sdk } from "../../client/index.js";
import { RegrowError } from "../../errors/index.js";
import { dryRunOption, versionOption, withKey } from "../arguments.js";
import { type Connection, withCluster } from "../connection.js";
import type { Batch } from "../files/batch.js";
import { announce, print, printable } from "../output.js";
import { inside, nameOf, onObject, type Place, parsePlace } from "../place.js";
import { printTotals } from "./totals.js";

type RemoveFlags = sdk.ChangeOptions & { recursive?: boolean; dryRun?: boolean };

export function addRemovalCommands(program: Command): void {
  program
    .command("rm")
    .description("delete objects")
    .argument("<bucket/key...>")
    .option("-r, --recursive", "delete the objects under a prefix")
    .addOption(dryRunOption())
    .addOption(versionOption())
    .option("--bypass-governance", "remove that version despite a retention in governance mode")
    .action(remove);
  program
    .command("undelete")
    .description("bring back a deleted object, in a bucket with versioning")
    .argument("<bucket/key>", "", parsePlace)
    .action(undelete);
}

async function remove(names: string[], flags: RemoveFlags, command: Command): Promise<void> {
  const places = names.map(parsePlace);
  if (!flags.recursive) for (const place of places) withKey(command, place);
  if (flags.versionId && places.length > 1) command.error("--version-id is for one key at a time");
  const { Batch } = await import("../files/batch.js");
  await withCluster(command, async (connection) => {
    const removeNamed = (place: Place): Promise<number> =>
      removeObject(command, connection, place, flags);
    if (!flags.recursive && places.length === 1) {
      await removeNamed(places[0]);
      return print(command, { objects: 1 }, "");
    }
    const batch = await Batch.run(connection.signal, async (batch) => {
      for (const place of places) {
        const name = nameOf(place);
        if (!flags.recursive) await batch.start(name, 0, () => removeNamed(place));
        else if (places.length === 1) await removeFolder(command, batch, connection, place, flags);
        else
          await removeFolder(command, batch, connection, place, flags).catch((error) =>
            batch.fail(name, error),
          );
      }
    });
    const totals = batch.outcome();
    if (flags.recursive) printTotals(command, flags.dryRun ? "would delete" : "deleted", totals);
    else print(command, { objects: totals.objects }, "");
  });
}

function removeObject(
  command: Command,
  connection: Connection,
  place: Place,
  { versionId, bypassGovernance, dryRun }: RemoveFlags,
): Promise<number> {
  const { client, signal } = connection;
  const { bucket, key } = place;
  return onObject(connection, place, "use --recursive", async () => {
    if (dryRun) {
      await client.head(bucket, key, { versionId, signal });
      await announce(command, `would delete ${nameOf(place)}`);
    } else if (!(await client.delete(bucket, key, { versionId, bypassGovernance, signal }))) {
      const what = versionId ? "such version of" : "object";
      throw new RegrowError("NO_SUCH_KEY", `there is no ${what} ${nameOf(place)}`);
    }
    return 0;
  });
}

async function removeFolder(
  command: Command,
  batch: Batch,
  connection: Connection,
  folder: Place,
  { dryRun }: RemoveFlags,
): Promise<void> {
  const { objectsUnder } = await import("../files/folders.js");
  const { client, signal } = connection;
  for await (const { path, size } of objectsUnder(connection, folder)) {
    const place = inside(folder, path);
    await batch.start(nameOf(place), 0, async () => {
      if (dryRun) await announce(command, `would delete ${nameOf(place)}`);
      else await client.delete(place.bucket, place.key, { signal });
      return size;
    });
  }
}

function undelete(place: Place, _: unknown, command: Command): Promise<void> {
  const { bucket, key } = withKey(command, place);
  return withCluster(command, async ({ client, signal }) => {
    const object = await client.undelete(bucket, key, { signal });
    print(
      command,
      object,
      printable(`${bucket}/${key} is as it was put at ${object.modifiedAt.toISOString()}`),
    );
  });
}
