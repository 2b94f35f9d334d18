import type { Command } from "commander";
import { withCluster } from "../connection.js";
import { print } from "../output.js";
import { withProgress } from "../progress.js";
import { integerIn } from "../units.js";
import { type Flags, flag } from "./service-command.js";

type Transfer = "exportMetadata" | "importMetadata";

export function addMetadataCommands(program: Command): void {
  const metadata = program
    .command("metadata")
    .description("set how safe the metadata is, or copy it to and from a file");
  const add = (name: string, about: string, transfer: Transfer): unknown =>
    metadata
      .command(`${name} <file>`)
      .description(about)
      .addOption(
        flag("--metadata <location>", "a folder, or a Redis or PostgreSQL URL", ".regrow/metadata"),
      )
      .addOption(
        flag("--metadata-tls-ca <path>", "reach the store over TLS, and trust this authority"),
      )
      .addOption(flag("--tls-cert <path>", "to show to the store"))
      .addOption(flag("--tls-key <path>", "the certificate's key"))
      .action(async (file: string, flags: Flags, command: Command) => {
        const { Tls } = await import("../../tls/index.js");
        const transfers = await import("../../../services/coordinator/transfer.js");
        const { metadata, metadataTlsCa: caFile, tlsCert: certFile, tlsKey: keyFile } = flags;
        const tls = caFile && certFile ? new Tls({ caFile, certFile, keyFile }) : undefined;
        const records = await withProgress((line) =>
          transfers[transfer]({ metadata, metadataCaFile: caFile, tls }, file, (text) =>
            line.report(text),
          ),
        );
        print(command, { records }, `${name}ed ${records} records`);
      });
  add(
    "export",
    "with the coordinators stopped, write the store to a file, which holds the users' keys",
    "exportMetadata",
  );
  add("import", "fill an empty store from such a file", "importMetadata");
  metadata
    .command("tolerance")
    .description("show or change how many lost nodes the copies of the metadata survive")
    .argument("[nodes]", "twice as many, and one more, keep a copy", integerIn(2, 255))
    .action(async (metadataTolerance: number | undefined, _: unknown, command: Command) => {
      const settings = await withCluster(command, ({ admin }) =>
        admin.updateSettings({ metadataTolerance }),
      );
      const tolerance = settings.metadataTolerance;
      print(
        command,
        { tolerance },
        `up to ${2 * tolerance + 1} nodes keep a copy of the metadata, to survive the loss of ${tolerance}`,
      );
    });
}
