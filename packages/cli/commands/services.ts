import { type Command, InvalidArgumentError, type Option } from "commander";
import { requireArgument } from "../../errors/index.js";
import { keepHeapSmall } from "../../memory/index.js";
import { durationOfAtLeast, integerIn, parseDuration, parseSize, sizeIn } from "../units.js";
import {
  addService,
  type Flags,
  flag,
  LOCAL_COORDINATOR,
  logLevelFlag,
  type ServiceCommand,
} from "./service-command.js";

const MAX_DEV_NODES = 64;
const MAX_GATEWAY_PROCESSES = 64;
const MIN_TRANSFER_MEMORY_MIB = 32;

const deadAfterFlag = (fallback: string): Option =>
  flag(
    "--dead-after <duration>",
    "rebuild a node's chunks after this much silence",
    fallback,
    durationOfAtLeast(200),
  );
const gcGraceFlag = (): Option =>
  flag(
    "--gc-grace <duration>",
    "keep deleted objects this long for reads under way",
    "10m",
    parseDuration,
  );
const scrubEveryFlag = (): Option =>
  flag(
    "--scrub-every <duration>",
    "read and verify every chunk this often",
    "7d",
    durationOfAtLeast(100),
  );

const coordinator: ServiceCommand = {
  name: "coordinator",
  about: "run a coordinator",
  http: "127.0.0.1:7401",
  flags: [
    flag("--listen <host:port>", "for gRPC", LOCAL_COORDINATOR),
    flag("--metadata <location>", "a folder, or a Redis or PostgreSQL URL", ".regrow/metadata"),
    flag("--metadata-tls-ca <path>", "reach the store over TLS, and trust this authority"),
    flag("--master-key-file <path>", "the keys that encryption depends on, one to a line"),
    deadAfterFlag("10m"),
    gcGraceFlag(),
    flag(
      "--multipart-expiry <duration>",
      "abort a multipart upload left idle this long",
      "7d",
      durationOfAtLeast(1000),
    ),
    flag("--packing <on|off>", "whether small objects share segments", "on").choices(["on", "off"]),
    flag("--pack-after <duration>", "merge a small segment after this long", "20s", parseDuration),
    flag(
      "--purge-after <duration>",
      "rewrite a pack this long after some of it has died",
      "1d",
      parseDuration,
    ),
    flag(
      "--rebalance-above <size>",
      "fill a new node unasked once it lacks this much",
      "1GiB",
      parseSize,
    ),
    flag(
      "--checkpoint-size <size>",
      "cut a large journal into key ranges of this size",
      "4MiB",
      sizeIn("64KiB", "32MiB"),
    ),
  ],
  async start(flags, common) {
    const { startCoordinator } = await import("../../../services/coordinator/index.js");
    const { SecretFile } = await import("../../credentials/index.js");
    keepHeapSmall();
    const { log } = common;
    // On Kubernetes, the file appears when its Secret is made, which may be after an upgrade.
    const source = { what: "master keys", path: flags.masterKeyFile, mayBeAbsent: true };
    const masterKeys = new SecretFile(source, (failure) =>
      failure
        ? log.warn(`keeping the last good master keys: ${failure.message}`)
        : log.info("master keys reloaded"),
    );
    if (masterKeys.given && masterKeys.current().length === 0)
      log.warn(`there is no ${source.path}: until there is, nothing can be encrypted or decrypted`);
    return startCoordinator({
      ...common,
      listen: flags.listen,
      masterKeys,
      metadata: flags.metadata,
      metadataCaFile: flags.metadataTlsCa,
      deadAfterMs: flags.deadAfter,
      gcGraceMs: flags.gcGrace,
      multipartExpiryMs: flags.multipartExpiry,
      packing: flags.packing === "on",
      packAfterMs: flags.packAfter,
      purgeAfterMs: flags.purgeAfter,
      rebalanceAboveBytes: flags.rebalanceAbove,
      pieceBytes: flags.checkpointSize,
    });
  },
};

const storageNode: ServiceCommand = {
  name: "storage-node",
  about: "run a storage node on one disk",
  flags: [
    flag("--dir <path>", "the disk's folder").makeOptionMandatory(),
    flag("--listen <host:port>", "for gRPC", "127.0.0.1:7410"),
    flag("--advertise <host:port>", "how others reach it, if not where it listens"),
    ...["zone", "rack", "host"].map((level) =>
      flag(`--${level} <name>`, `the ${level} that it fails with`),
    ),
    scrubEveryFlag(),
    flag("--chunk-io <mode>", "whether large chunks bypass the page cache", "direct").choices([
      "direct",
      "cached",
    ]),
    flag("--chunk-log <when>", "has no effect: packs have taken the log's place", "off").choices([
      "auto",
      "always",
      "off",
    ]),
    flag("--disk <kind>", "on an hdd, repairs read whole chunks to spare seeks", "auto").choices([
      "auto",
      "hdd",
      "ssd",
    ]),
  ],
  async start(flags, common) {
    const { startStorageNode } = await import("../../../services/storage-node/index.js");
    const {
      dir: directory,
      endpoint = LOCAL_COORDINATOR,
      listen,
      advertise,
      zone = "",
      rack = "",
      host = "",
    } = flags;
    const location = { zone, rack, host };
    return startStorageNode({
      ...common,
      directory,
      endpoint,
      listen,
      advertise,
      location,
      scrubEveryMs: flags.scrubEvery,
      cachedIo: flags.chunkIo === "cached",
      diskKind: flags.disk === "auto" ? undefined : flags.disk,
    });
  },
};

const repairAgent: ServiceCommand = {
  name: "repair-agent",
  about: "run the repair agent beside a storage node",
  flags: [
    flag("--dir <path>", "its storage node's folder").makeOptionMandatory(),
    flag("--listen <host:port>", "for gRPC health checks", "127.0.0.1:0"),
  ],
  async start({ dir: directory, endpoint = LOCAL_COORDINATOR, listen }, common) {
    const { startRepairAgent } = await import("../../../services/repair-agent/index.js");
    return startRepairAgent({ ...common, directory, endpoint, listen });
  },
};

const s3Gateway: ServiceCommand = {
  name: "s3-gateway",
  about: "run an S3 gateway",
  flags: [
    flag("--listen <host:port>", "for S3", "127.0.0.1:7402"),
    flag("--domain <names>", "BUCKET.NAME is a bucket, as BUCKET.localhost is; commas between"),
    flag("--region <name>", "the region that it reports", "us-east-1", parseRegion),
    flag("--signature-v2 <on|off>", "whether it takes Signature Version 2", "on").choices([
      "on",
      "off",
    ]),
    flag(
      "--trusted-proxies <networks>",
      "believe X-Forwarded-For and -Proto from these; commas between",
    ),
    flag(
      "--processes <count>",
      "that serve requests; each keeps up to two cores busy",
      "1",
      integerIn(1, MAX_GATEWAY_PROCESSES),
    ),
    flag(
      "--transfer-memory <size>",
      "shared by the bytes in flight of all transfers",
      "224MiB",
      parseTransferMemory,
    ),
    flag(
      "--client-timeout <duration>",
      "drop a client that stalls this long",
      "15m",
      durationOfAtLeast(1000),
    ),
    flag(
      "--stop-timeout <duration>",
      "when told to stop, give requests under way this long",
      "30s",
      parseDuration,
    ),
  ],
  async start(flags, common) {
    const { startS3Gateway } = await import("../../../services/s3-gateway/index.js");
    const { parseNetworks } = await import("../../rules/index.js");
    const { endpoint = LOCAL_COORDINATOR, listen, region, domain = "", processes } = flags;
    const leastMiB = processes * MIN_TRANSFER_MEMORY_MIB;
    requireArgument(
      flags.transferMemory >= leastMiB * 2 ** 20,
      `${processes} processes need a --transfer-memory of at least ${leastMiB}MiB`,
    );
    return startS3Gateway({
      ...common,
      endpoint,
      listen,
      region,
      domains: domain.match(/[^,\s]+/g) ?? [],
      takesV2: flags.signatureV2 === "on",
      proxies: parseNetworks(flags.trustedProxies?.match(/[^,\s]+/g) ?? []),
      processes,
      transferMemoryBytes: flags.transferMemory,
      clientTimeoutMs: flags.clientTimeout,
      stopTimeoutMs: flags.stopTimeout,
    });
  },
};

const steward: ServiceCommand = {
  name: "steward",
  about: "on Kubernetes, let only those pods stop that the data can spare",
  flags: [],
  async start({ endpoint = LOCAL_COORDINATOR }, common) {
    const { startSteward } = await import("../../../services/steward/index.js");
    return startSteward({ ...common, endpoint });
  },
};

function parseRegion(text: string): string {
  if (/^[\w.-]{1,64}$/.test(text)) return text;
  throw new InvalidArgumentError("Use 1 to 64 letters, digits, dots and dashes.");
}

function parseTransferMemory(text: string): number {
  const bytes = parseSize(text);
  if (bytes >= MIN_TRANSFER_MEMORY_MIB << 20) return bytes;
  throw new InvalidArgumentError(`Use at least ${MIN_TRANSFER_MEMORY_MIB}MiB.`);
}

export function addServiceCommands(program: Command): void {
  addDevCommands(program);
  for (const service of [coordinator, storageNode, repairAgent, s3Gateway, steward])
    addService(program, service);
}

function addDevCommands(program: Command): void {
  const dev = program.command("dev").description("run a whole cluster on this machine");
  for (const option of [
    flag(
      "--nodes <count>",
      "storage nodes (default: 8, or as many as the folder has)",
      undefined,
      integerIn(1, MAX_DEV_NODES),
    ),
    flag("--dir <path>", "where it keeps everything", ".regrow"),
    flag("--metadata <location>", "a Redis or PostgreSQL URL (default: embedded, in DIR/metadata)"),
    flag(
      "--port <port>",
      "of the coordinator (default: 7400 if that is free)",
      undefined,
      integerIn(0, 65_533),
    ),
    deadAfterFlag("10s"),
    gcGraceFlag(),
    scrubEveryFlag(),
    logLevelFlag(),
  ]) {
    dev.addOption(option);
  }
  dev.action(async (flags: Flags) => {
    const { runDev } = await import("../dev/run.js");
    const {
      nodes,
      dir: directory,
      metadata,
      port,
      logLevel,
      deadAfter,
      gcGrace,
      scrubEvery,
    } = flags;
    await runDev(dev, {
      nodes,
      directory,
      metadata,
      port,
      logLevel,
      deadAfterMs: deadAfter,
      gcGraceMs: gcGrace,
      scrubEveryMs: scrubEvery,
    });
  });
  program
    .command("demo [file]")
    .description("store a file under four codes and a folder, kill a node, and measure the repairs")
    .option("--folder <path>", "the folder to store (default: regrow's own compiled code)")
    .action(async (file: string | undefined, { folder }: Flags, command: Command) => {
      const { runDemo } = await import("../dev/demo.js");
      await runDemo(command, file, folder);
    });
}
