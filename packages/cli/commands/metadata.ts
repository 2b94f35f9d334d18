import type { Command } from "commander";
import { print } from "../output.js";
import { type Flags, flag } from "./service-command.js";

type Transfer = "exportMetadata" | "importMetadata";

export function addMetadataCommands(program: Command): void {
  const metadata = program
    .command("metadata")
    .description("copy the metadata to and from a file, with the coordinators stopped");
  const add = (name: string, about: string, transfer: Transfer): unknown =>
    metadata
      .command(`${name} <file>`)
      .description(about)
      .addOption(flag("--metadata <location>", "a folder or a Redis URL", ".regrow/metadata"))
      .addOption(flag("--metadata-tls-ca <path>", "reach Redis over TLS, and trust this authority"))
      .addOption(flag("--tls-cert <path>", "to show to Redis"))
      .addOption(flag("--tls-key <path>", "the certificate's key"))
      .action(async (file: string, flags: Flags, command: Command) => {
        const { Tls } = await import("../../tls/index.js");
        const transfers = await import("../../../services/coordinator/transfer.js");
        const { metadata, metadataTlsCa: caFile, tlsCert: certFile, tlsKey: keyFile } = flags;
        const tls = caFile && certFile ? new Tls({ caFile, certFile, keyFile }) : undefined;
        const records = await transfers[transfer]({ metadata, metadataCaFile: caFile, tls }, file);
        print(command, { records }, `${name}ed ${records} records`);
      });
  add("export", "write the whole store to a file, which holds the users' keys", "exportMetadata");
  add("import", "fill an empty store from such a file", "importMetadata");
}
