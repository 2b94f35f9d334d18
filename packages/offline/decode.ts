import { readdir } from "node:fs/promises";
import { join } from "node:path";
import type { ChunkSource } from "../chunk/index.js";
import { ChunkFile, Geometry, SegmentReader, tableRoot } from "../chunk/index.js";
import { groupBy, resolveCode, SpecError } from "../codes/index.js";
import { InputError, ShortageError } from "../errors/index.js";
import { CHUNK_FILE_NAME } from "./encode.js";

interface Found {
  readonly name: string;
  readonly file: ChunkFile;
}

/** The data of the chunks in a folder, a verified stripe at a time. `warn` hears of bad chunks. */
export async function* decodeFolder(
  directory: string,
  warn: (text: string) => void,
): AsyncGenerator<Buffer> {
  const found: Found[] = [];
  const unusable: string[] = [];
  try {
    for (const name of (await readdir(directory))
      .filter((entry) => CHUNK_FILE_NAME.test(entry))
      .sort()) {
      await openChunk(join(directory, name)).then(
        (file) => found.push({ name, file }),
        (error) => unusable.push(`${name}: ${error.message}`),
      );
    }
    if (found.length === 0) {
      throw new ShortageError([`${directory} has no usable chunk`, ...unusable].join("; "));
    }
    for (const text of unusable) warn(text);
    const reader = await openReader(chunksOfOneFile(found, warn), warn);
    for (let stripe = 0; stripe < reader.geometry.stripeCount; stripe++)
      yield reader.readStripe(stripe);
  } catch (error) {
    // Functionally repaired chunks from different times need not determine the data.
    throw error instanceof SpecError ? new ShortageError(error.message) : error;
  } finally {
    await Promise.all(found.map(({ file }) => file.close()));
  }
}

/** No record vouches for its code state here, and a bad one must not spoil the other chunks. */
async function openChunk(path: string): Promise<ChunkFile> {
  const file = await ChunkFile.open(path);
  const { layout, index, codeState } = file.format.header;
  try {
    if (codeState.length > 0) resolveCode(layout.code, new Map([[index, codeState]]));
    return file;
  } catch (error) {
    await file.close();
    throw error;
  }
}

function largestGroups<T>(items: readonly T[], keyOf: (item: T) => string): T[][] {
  return [...groupBy(items, keyOf).values()].sort((a, b) => b.length - a.length);
}

function chunksOfOneFile(found: readonly Found[], warn: (text: string) => void): Found[] {
  const groups = largestGroups(found, ({ file }) =>
    JSON.stringify([file.format.header.segmentId, file.format.header.layout]),
  );
  const distinct = groups.map((group) =>
    largestGroups(group, ({ file }) => `${file.format.header.index}`).map(([first]) => first),
  );
  const whole = distinct.filter((group) =>
    group[0].file.format.geometry.code.canRecover(
      group.map(({ file }) => file.format.header.index),
    ),
  );
  if (whole.length > 1) {
    const names = whole.map((group) => group.map(({ name }) => name).join(", "));
    throw new InputError(
      `the folder has the chunks of ${whole.length} different files: ${names.join("; and ")}`,
    );
  }
  // A few strays that happen to decode must not pass for the file that most chunks are from.
  const most = Math.max(...distinct.map((group) => group.length));
  const [chosen] = [...whole, ...distinct].filter((group) => group.length === most);
  for (const { name } of found.filter((chunk) => !chosen.includes(chunk))) {
    warn(`${name}: it belongs to another file, or repeats another chunk`);
  }
  return chosen;
}

/** With no metadata to give the root, it is that of the table which most chunks have. */
async function openReader(
  chunks: readonly Found[],
  warn: (text: string) => void,
): Promise<SegmentReader> {
  const headers = chunks.map(({ file }) => file.format.header);
  const [{ segmentId, layout }] = headers;
  const changed = headers.filter(({ codeState }) => codeState.length > 0);
  const geometry = new Geometry(
    layout,
    new Map(changed.map(({ index, codeState }) => [index, codeState])),
  );
  const tables = await Promise.all(
    chunks.map(({ file }) => file.readTable().catch(() => undefined)),
  );
  const roots = tables.flatMap((table) => (table ? [tableRoot(segmentId, geometry, table)] : []));
  const [commonest, next = []] = largestGroups(roots, (root) => root.toString("hex"));
  if (!commonest || commonest.length === next.length) {
    throw new ShortageError("the chunks' digest tables are damaged, or disagree");
  }
  const sources = chunks.map(
    ({ name, file }, i): ChunkSource => ({
      index: file.format.header.index,
      label: name,
      isDoubtful: () => false,
      doubt: () => {},
      read: async ({ stripe, ranges }) => ({
        bytes: (await file.readRanges(stripe, ranges)).bytes,
        table: tables[i],
        checked: true,
      }),
    }),
  );
  const onDamage = ({ label }: ChunkSource, reason: string): void => warn(`${label}: ${reason}`);
  return new SegmentReader({ segmentId, geometry, root: commonest[0], sources, onDamage });
}
