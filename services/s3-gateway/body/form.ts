/** Reads a browser's form up to its file, which must be its last field that counts. */
import type { Readable } from "node:stream";
import { Busboy, type BusboyInstance } from "@fastify/busboy";
import { untilAborted } from "../../../packages/cancellation/index.js";
import { refuseUnless, S3Error } from "../errors.js";
import type { Exchange } from "../http/exchange.js";

/** S3's limit on the fields before the file. */
const MAX_FIELD_BYTES = 20 << 10;
const MAX_PARTS = 200;
/** For all that is not the file, with room for what the parser has not yet passed on. */
const MAX_OTHER_BYTES = 1 << 20;

export interface Form {
  /** By lower-case name. */
  readonly fields: ReadonlyMap<string, string>;
  readonly filename: string;
  /** Throws, in place of ending, unless the whole form arrives and is sound. */
  readonly file: AsyncIterable<Buffer>;
}

function malformed(why: string): S3Error {
  return new S3Error("MalformedPOSTRequest", `the body is not a sound form: ${why}`);
}

function tooLong(): S3Error {
  return new S3Error(
    "MaxPostPreDataLengthExceededError",
    `a form's fields have at most ${MAX_FIELD_BYTES} bytes`,
  );
}

function parserFor(type: string): BusboyInstance {
  refuseUnless(
    /^multipart\/form-data/i.test(type),
    "PreconditionFailed",
    "a POST to a bucket must be multipart/form-data",
  );
  const limits = {
    fieldSize: MAX_FIELD_BYTES + 1,
    files: 1,
    parts: MAX_PARTS,
    headerSize: 4 << 10,
  };
  const isPartAFile = (name = ""): boolean => name.toLowerCase() === "file";
  try {
    return new Busboy({ headers: { "content-type": type }, limits, isPartAFile });
  } catch (error) {
    throw malformed((error as Error).message);
  }
}

export function readForm(exchange: Exchange): Promise<Form> {
  const parser = parserFor(exchange.request.headers["content-type"] ?? "");
  const fields = new Map<string, string>();
  let [fieldBytes, otherBytes] = [0, 0];
  let file: Readable | undefined;
  let fail: (error: unknown) => void = () => {};
  const whole = new Promise<void>((resolve, reject) => {
    fail = reject;
    parser
      .on("finish", resolve)
      .on("error", (error) => reject(malformed((error as Error).message)));
  });
  const wrongCount = (): S3Error =>
    new S3Error("IncorrectNumberOfFilesInPostRequest", "a form has exactly one field called file");
  parser.on("filesLimit", () => fail(wrongCount())).on("partsLimit", () => fail(tooLong()));
  parser.on("field", (given = "", value, _, truncated) => {
    if (file) return;
    const name = given.toLowerCase();
    fieldBytes += name.length + Buffer.byteLength(value);
    if (truncated || fieldBytes > MAX_FIELD_BYTES) fail(tooLong());
    if (fields.has(name)) fail(new S3Error("InvalidArgument", "a field of the form is repeated"));
    fields.set(name, value);
  });
  const feed = async (): Promise<void> => {
    for await (const piece of exchange.body()) {
      otherBytes += piece.length;
      if (otherBytes > MAX_OTHER_BYTES) throw tooLong();
      await untilAborted(new Promise((written) => parser.write(piece, written)), exchange.signal);
    }
    parser.end();
  };
  async function* read(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
    for await (const piece of pieces) {
      otherBytes -= piece.length;
      yield piece;
    }
    await whole;
  }
  return new Promise((resolve, reject) => {
    parser.on("file", (_, stream, filename = "") => {
      file = stream.on("error", (error) => fail(malformed(error.message)));
      // Later, so that a refusal of the fields before it comes first.
      setImmediate(() => resolve({ fields, filename, file: read(refusing(stream, whole)) }));
    });
    whole.then(() => file || reject(wrongCount()), reject);
    whole.catch((error) => file?.destroy(error));
    feed().catch(fail);
  });
}

/** A file that breaks off fails with the reason that the form has. */
async function* refusing(
  file: AsyncIterable<Buffer>,
  whole: Promise<void>,
): AsyncGenerator<Buffer, void> {
  try {
    yield* file;
  } catch (error) {
    await whole;
    throw error;
  }
}
