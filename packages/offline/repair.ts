/** Both sides of a repair, through files. */

import { ChunkFile, ChunkRebuilder, execute, frameParts } from "../chunk/index.js";
import { MAX_CHUNKS, messageBytes, type RepairPlan } from "../codes/index.js";
import { InputError } from "../errors/index.js";
import {
  encodeMessageHeader,
  MessageFile,
  type MessageHeader,
  naming,
  withChecksum,
} from "./message-file.js";

function planFor({ format, lost, helpers }: MessageHeader): RepairPlan {
  const { code } = format.geometry;
  const { index, codeState } = format.header;
  const refuse = (text: string): never => {
    throw new InputError(text);
  };
  if (code.functional || codeState.length > 0) refuse(`${code.spec} repairs only in a cluster`);
  const outside = [lost, ...helpers].find((chunk) => chunk >= code.n);
  if (outside !== undefined)
    refuse(`${code.spec} has chunks 0 to ${code.n - 1}, and no ${outside}`);
  if (helpers.includes(lost)) refuse(`the lost chunk, ${lost}, cannot be a helper`);
  if (new Set(helpers).size < helpers.length) refuse("a helper is named twice");
  if (!helpers.includes(index)) refuse(`this is chunk ${index}, which is not among the helpers`);
  const needs = helpers.length < code.k ? `at least ${code.k}` : "others, or more";
  return (
    code.planRepair([lost], helpers) ??
    refuse(`helpers ${helpers} are not enough: ${code.spec} needs ${needs}`)
  );
}

/** One helper's message, from its own chunk alone. The plan's first helper adds the digest table. */
export async function* assist(
  chunkPath: string,
  lost: number,
  helpers: readonly number[],
): AsyncGenerator<Buffer> {
  const file = await naming(chunkPath, () => ChunkFile.open(chunkPath));
  try {
    const header = { format: file.format, lost, helpers: helpers.toSorted((a, b) => a - b) };
    const { sources } = planFor(header);
    const source = sources.find(({ chunk }) => chunk === file.format.header.index);
    yield* encodeMessageHeader(header);
    if (source === sources[0]) yield* withChecksum(await naming(chunkPath, () => file.readTable()));
    for (let stripe = 0; source && stripe < file.format.geometry.stripeCount; stripe++) {
      yield* withChecksum((await naming(chunkPath, () => file.project(stripe, source))).bytes);
    }
  } finally {
    await file.close();
  }
}

/** The lost chunk's file. It throws before the end if the result fails the chunk's digest. */
export async function* rebuild(messagePaths: readonly string[]): AsyncGenerator<Buffer> {
  if (messagePaths.length === 0 || messagePaths.length > MAX_CHUNKS) {
    throw new InputError(`a rebuild takes 1 to ${MAX_CHUNKS} messages`);
  }
  const files: MessageFile[] = [];
  try {
    for (const path of messagePaths) files.push(await MessageFile.open(path));
    const headers = await Promise.all(files.map((file) => file.header()));
    const repairOf = ({ format: { header }, lost, helpers }: MessageHeader): string =>
      JSON.stringify([header.segmentId, header.layout, lost, helpers]);
    const odd = headers.findIndex((header) => repairOf(header) !== repairOf(headers[0]));
    if (odd >= 0) {
      throw new InputError(
        `${files[odd].path} and ${files[0].path} differ in their file, lost chunk or helpers`,
      );
    }
    const { sources, program } = planFor(headers[0]);
    const senders = sources.map(
      ({ chunk }) => files[headers.findIndex(({ format }) => format.header.index === chunk)],
    );
    const absent = sources.filter((_, i) => !senders[i]).map(({ chunk }) => chunk);
    if (absent.length > 0)
      throw new InputError(`the message of helper ${absent.join(", ")} is missing`);

    const { header, geometry } = headers[0].format;
    const rebuilder = new ChunkRebuilder(
      { ...header, index: headers[0].lost },
      await senders[0].next(geometry.tableBytes),
    );
    if (geometry.stripeCount === 0) yield* frameParts(rebuilder.next());
    for (let stripe = 0; stripe < geometry.stripeCount; stripe++) {
      const symbolBytes = geometry.symbolBytes(stripe);
      const messages = await Promise.all(
        sources.map((source, i) => senders[i].next(messageBytes(source, symbolBytes))),
      );
      yield* frameParts(rebuilder.next(execute(program, symbolBytes, messages)[0]));
    }
  } finally {
    await Promise.all(files.map((file) => file.close()));
  }
}
