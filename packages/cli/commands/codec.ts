import type { Command } from "commander";
import { briefInterruption } from "../interrupt.js";
import { note, print } from "../output.js";
import { formatSize, integerIn } from "../units.js";

const parseIndex = integerIn(0, 255);

async function save(command: Command, path: string, content: AsyncIterable<Buffer>): Promise<void> {
  const { saveFile } = await import("../files/save-file.js");
  const bytes = await saveFile(path, content);
  if (path !== "-") print(command, { bytes }, "");
}

export function addCodecCommands(program: Command): void {
  const codec = program
    .command("codec")
    .description("encode, decode and repair files, as the cluster does");
  codec
    .command("encode <spec> <file> <dir>")
    .description("write DIR/0.chunk, DIR/1.chunk and so on")
    .action(async (spec: string, file: string, directory: string, _: unknown, command: Command) => {
      const { resolveCode, range } = await import("../../codes/index.js");
      const { encodeFile } = await import("../../offline/index.js");
      const geometry = await encodeFile(resolveCode(spec), file, directory, {
        signal: briefInterruption(),
      });
      const { n, spec: code } = geometry.code;
      const storedBytes = range(n).reduce((sum, index) => sum + geometry.chunkBytes(index), 0);
      const result = { code, chunks: n, bytes: geometry.layout.dataBytes, storedBytes };
      print(command, result, `wrote ${n} chunks of ${code}, ${formatSize(storedBytes)} in all`);
    });
  codec
    .command("decode <dir> <file>")
    .description("get the file back from whichever chunks are there")
    .action(async (directory: string, file: string, _: unknown, command: Command) => {
      const { decodeFolder } = await import("../../offline/index.js");
      const faults: string[] = [];
      try {
        await save(
          command,
          file,
          decodeFolder(directory, (text) => faults.push(text)),
        );
      } catch (error) {
        const more = faults.filter((fault) => !(error as Error).message.includes(fault));
        (error as Error).message = [(error as Error).message, ...more].join("; ");
        throw error;
      }
      for (const fault of faults) note(`passed over ${fault}`);
    });
  codec
    .command("assist <chunk> <out>")
    .description("write one helper's message, from its own chunk alone")
    .requiredOption("--lost <index>", "the chunk to rebuild", parseIndex)
    .requiredOption("--helpers <indexes>", "all the helpers, such as 0,2,3,4", (text) =>
      text.split(",").map(parseIndex),
    )
    .action(
      async (
        chunk: string,
        out: string,
        flags: { lost: number; helpers: number[] },
        command: Command,
      ) => {
        const { assist } = await import("../../offline/index.js");
        await save(command, out, assist(chunk, flags.lost, flags.helpers)).catch((error) => {
          // Flags that do not suit the chunk's code are wrong usage, unlike a damaged chunk.
          if (error.name === "InputError") command.error(error.message);
          throw error;
        });
      },
    );
  codec
    .command("rebuild <out> <messages...>")
    .description("write the lost chunk, from the messages alone")
    .action(async (out: string, messages: string[], _: unknown, command: Command) => {
      const { rebuild } = await import("../../offline/index.js");
      await save(command, out, rebuild(messages));
    });
}
