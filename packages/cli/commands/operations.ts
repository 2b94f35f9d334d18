import type { Command } from "commander";
import type { wire } from "../../protocol/index.js";
import { withCluster } from "../connection.js";
import { print } from "../output.js";
import { parseBucket } from "../place.js";
import { withProgress } from "../progress.js";
import { nodesJson, nodeTable } from "../status-report.js";
import {
  counted,
  formatDuration,
  formatSize,
  integerIn,
  parseDuration,
  parseSize,
} from "../units.js";
import { withAdmin } from "../waiting.js";

const TIMEOUT = [
  "--timeout <duration>",
  "stop waiting after this long; the work goes on",
  parseDuration,
] as const;
const DEFAULT_MAINTENANCE_MS = 3_600_000;

export function addOperationCommands(program: Command): void {
  program
    .command("scrub")
    .description("verify every chunk now, and queue repairs")
    .option(...TIMEOUT)
    .action(async (_: unknown, command: Command) => {
      const nodes = await withAdmin(command, (admin, wait) => admin.scrub(wait));
      const sum = (field: keyof wire.ScrubReport): number =>
        nodes.reduce((total, { report }) => total + (report?.scrub?.[field] ?? 0), 0);
      const found = {
        nodes: nodes.length,
        checked: sum("checked"),
        damaged: sum("damaged"),
        setAside: sum("setAside"),
      };
      print(
        command,
        found,
        `checked ${found.checked} chunks on ${found.nodes} nodes: ${found.damaged} damaged and queued for repair, ${found.setAside} unknown files set aside`,
      );
    });
  program
    .command("rebalance")
    .description("move chunks until the nodes are evenly full")
    .option(...TIMEOUT)
    .action(async (_: unknown, command: Command) => {
      await withAdmin(command, (admin, wait) => admin.rebalance(wait));
      print(command, {}, "the nodes are level");
    });
  program
    .command("compact")
    .argument("[bucket]", "", parseBucket)
    .description("pack small objects and drop dead bytes now; returns when that is done")
    .option(...TIMEOUT)
    .action(async (bucket: string | undefined, _: unknown, command: Command) => {
      const done = await withAdmin(command, (admin, wait) => admin.compact(bucket, wait));
      const kept = `; objects deleted in the last ${formatDuration(done.keptForMs)} are kept for reads under way`;
      print(command, done, `compacted${done.keptForMs > 0 ? kept : ""}`);
    });
  program
    .command("recover")
    .description("rebuild lost or outdated metadata from the nodes' disks")
    .option("--force", "go ahead although a newer copy may be on a node that does not answer")
    .option("--from <copy>", "use this node's copy, or one that `regrow status` names as kept")
    .action(
      async ({ force = false, from }: { force?: boolean; from?: string }, command: Command) => {
        const result = await withCluster(command, ({ admin }) =>
          withProgress((line) => admin.recover(force, from, (text) => line.report(text))),
        );
        print(
          command,
          result,
          `recovered ${counted(result.buckets, "bucket")} and ${counted(result.objects, "object")}; the epoch is now ${result.epoch}`,
        );
      },
    );
  addNodeCommands(program.command("node").description("list, drain or remove storage nodes"));
  addRepairCommands(program.command("repair").description("limit or approve repairs"));
  addMaintenanceCommands(
    program.command("maintenance").description("hold off repair for a planned stop"),
  );
}

function addNodeCommands(node: Command): void {
  node
    .command("ls")
    .description("list the storage nodes, with those in trouble first")
    .action(async (_: unknown, command: Command) => {
      const status = await withCluster(command, ({ admin }) => admin.status());
      print(command, nodesJson(status), nodeTable(status));
    });
  node
    .command("drain <id>")
    .description("move all chunks off a node; returns when it holds nothing")
    .option(...TIMEOUT)
    .action(async (id: string, _: unknown, command: Command) => {
      await withAdmin(command, (admin, wait) => admin.drain(id, wait));
      print(command, { id, state: "drained" }, `node ${id} holds nothing`);
    });
  for (const [name, duty, about, outcome] of [
    ["resume", "ACTIVE", "call off a drain", "takes chunks again"],
    [
      "remove",
      "REMOVED",
      "give up a disk that is gone for good, or drained",
      "is removed; any chunks that it held are being rebuilt",
    ],
  ] as const) {
    node
      .command(`${name} <id>`)
      .description(about)
      .action(async (id: string, _: unknown, command: Command) => {
        await withAdmin(command, (admin) => admin.setNodeDuty(id, duty));
        print(command, { id }, `node ${id} ${outcome}`);
      });
  }
}

function addRepairCommands(repair: Command): void {
  const parseRate = (text: string): number =>
    text === "off" ? 0 : parseSize(text.replace(/\/s$/, ""));
  const rate = (bytes: number): string => (bytes > 0 ? `${formatSize(bytes)}/s` : "no limit");
  repair
    .command("limit")
    .description("show or change the limits on repair, move, recode and packing traffic")
    .option("--cluster <rate>", "bytes a second in all, such as 100MiB, or off", parseRate)
    .option("--node <rate>", "bytes a second at each node, or off", parseRate)
    .option(
      "--mass-loss <percent>",
      "the share of dead nodes at which repair waits for approval",
      integerIn(1, 100),
    )
    .action(
      async (flags: { cluster?: number; node?: number; massLoss?: number }, command: Command) => {
        const changes = {
          clusterBytesPerSecond: flags.cluster,
          nodeBytesPerSecond: flags.node,
          massLossPercent: flags.massLoss,
        };
        const settings = await withAdmin(command, (admin) => admin.updateSettings(changes));
        print(
          command,
          settings,
          `cluster: ${rate(settings.clusterBytesPerSecond)}; each node: ${rate(settings.nodeBytesPerSecond)}`,
        );
      },
    );
  repair
    .command("approve")
    .description("rebuild the nodes that are gone, although they are many")
    .action(async (_: unknown, command: Command) => {
      await withAdmin(command, (admin) => admin.approveRepair());
      print(command, {}, "repair goes ahead");
    });
}

function addMaintenanceCommands(maintenance: Command): void {
  const set = async (command: Command, maintenanceMs: number): Promise<void> => {
    const settings = await withAdmin(command, (admin) => admin.updateSettings({ maintenanceMs }));
    const until = new Date(settings.maintenanceUntilMs).toISOString();
    print(
      command,
      settings,
      maintenanceMs > 0
        ? `until ${until}, only endangered segments are repaired`
        : "repair goes on as usual",
    );
  };
  maintenance
    .command("start")
    .description("repair only the segments that one more loss would destroy")
    .option("--for <duration>", "it ends by itself after this long (default: 1h)", parseDuration)
    .action((flags: { for?: number }, command: Command) =>
      set(command, flags.for ?? DEFAULT_MAINTENANCE_MS),
    );
  maintenance
    .command("end")
    .description("repair as usual")
    .action((_: unknown, command: Command) => set(command, 0));
}
