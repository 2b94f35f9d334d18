import { stat } from "node:fs/promises";
import { basename, resolve } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { sdk } from "../../client/index.js";
import { customerKeyOption, parsePair, parseRetention, withKey } from "../arguments.js";
import { type Connection, withCluster } from "../connection.js";
import type { Totals } from "../files/batch.js";
import type { ExpectedInput } from "../files/expected-input.js";
import type { Keeping } from "../files/transfers.js";
import { print, printable } from "../output.js";
import { inside, nameOf, namesFolder, type Place, parsePath, parsePlace } from "../place.js";
import { withProgress } from "../progress.js";
import { formatSize, integerIn } from "../units.js";
import type { Flags } from "./service-command.js";
import { printTotals } from "./totals.js";

function parseSha256(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text)) return text.toLowerCase();
  throw new InvalidArgumentError("Write 64 hexadecimal digits.");
}

export function addPutCommand(program: Command): void {
  program
    .command("put")
    .description("store files, or - for standard input")
    .usage("[options] <file...> <bucket/key>")
    .argument("<file>")
    .argument(
      "<bucket/key...>",
      "last; the key is all after the first slash, and a folder if it ends in one",
    )
    .option("-r, --recursive", "store a folder's files under a prefix")
    .option("--content-type <type>", "(default: guessed from the name)")
    .option("--meta <name=value>", "user metadata; may be repeated", parsePair)
    .option("--tag <name=value>", "may be repeated", parsePair)
    .option(
      "--retain <mode:time>",
      "lock it, as in governance:30d or compliance:2030-01-31",
      parseRetention,
    )
    .option("--encrypt", "encrypt it, even if the bucket does not ask for that")
    .addOption(customerKeyOption())
    .addOption(
      new Option("--size <bytes>", "store nothing unless the input has exactly this length")
        .argParser(integerIn(0, Number.MAX_SAFE_INTEGER))
        .conflicts("recursive"),
    )
    .addOption(
      new Option("--sha256 <hex>", "store nothing unless the input has this digest")
        .argParser(parseSha256)
        .conflicts("recursive"),
    )
    .action(put);
}

async function put(given: string, rest: string[], flags: Flags, command: Command): Promise<void> {
  const [files, target] = [[given, ...rest.slice(0, -1)].map(parsePath), rest[rest.length - 1]];
  const [[first], place] = [files, parsePlace(target)];
  if (place.key === "" && !target.endsWith("/") && !flags.recursive)
    command.error(
      `name an object as BUCKET/KEY, or write ${place.bucket}/ to keep the file's name`,
    );
  const {
    contentType,
    meta: metadata,
    tag: tags,
    retain: retention,
    encrypt,
    size,
    sha256,
  } = flags;
  const options = {
    contentType,
    metadata,
    tags,
    retention,
    encrypt,
    customerKey: flags.customerKeyFile,
  };
  if (files.length > 1) {
    checkSeveral(command, files, place, flags);
    return withCluster(command, async (connection) =>
      printTotals(
        command,
        "stored",
        await putSeveral(connection, files, place, options, flags.recursive),
      ),
    );
  }
  if (!flags.recursive || !(await stat(first)).isDirectory())
    return putOne(command, first, place, { ...options, size, sha256 });
  const { putFolder } = await import("../files/folders.js");
  await withCluster(command, async (connection) =>
    printTotals(command, "stored", await putFolder(connection, first, place, options)),
  );
}

function ownName(path: string): string {
  return basename(resolve(path));
}

/** A regular file that is put into a folder keeps its name. A stream has none to keep. */
export async function putOne(
  command: Command,
  file: string,
  given: Place,
  options: sdk.PutOptions & ExpectedInput & Keeping,
): Promise<void> {
  const { putFile } = await import("../files/transfers.js");
  const { descriptorAt } = await import("../files/save-file.js");
  const isNamed = async (): Promise<boolean> => {
    if (file === "-" || (await descriptorAt(file)) !== undefined) return false;
    const stats = await stat(file);
    return stats.isFile() || stats.isDirectory();
  };
  const place = namesFolder(given.key) && (await isNamed()) ? inside(given, ownName(file)) : given;
  withKey(command, place);
  await withCluster(command, async (connection) => {
    const object = await withProgress((line) => putFile(connection, file, place, options, line));
    print(command, object, printable(`stored ${nameOf(place)} (${formatSize(object.size)})`));
  });
}

function checkSeveral(command: Command, files: string[], place: Place, flags: Flags): void {
  if (!namesFolder(place.key))
    command.error(
      `several files go into a folder: end its name with a slash, as in ${nameOf(place)}/`,
    );
  if (files.includes("-") || flags.size !== undefined || flags.sha256 !== undefined)
    command.error("-, --size and --sha256 are for one file at a time");
  const byName = new Map<string, string>();
  for (const file of files) {
    const other = byName.get(ownName(file));
    if (other)
      command.error(`${other} and ${file} would both be ${nameOf(inside(place, ownName(file)))}`);
    byName.set(ownName(file), file);
  }
}

/** Each file, and each folder, goes under its own name. */
async function putSeveral(
  connection: Connection,
  files: string[],
  folder: Place,
  options: sdk.PutOptions,
  recursive: boolean,
): Promise<Totals> {
  const { Batch } = await import("../files/batch.js");
  const { addFolder } = await import("../files/folders.js");
  const { putFile } = await import("../files/transfers.js");
  const batch = await Batch.run(connection.signal, async (batch) => {
    for (const file of files) {
      const place = inside(folder, ownName(file));
      // One that cannot be looked at is tried all the same, and so counts as a failure.
      const stats = await stat(file).catch(() => undefined);
      if (recursive && stats?.isDirectory())
        await addFolder(batch, connection, file, place, options).catch((error) =>
          batch.fail(file, error),
        );
      else
        await batch.start(
          file,
          stats?.size ?? 0,
          async () => (await putFile(connection, file, place, options)).size,
        );
    }
  });
  return batch.outcome();
}
