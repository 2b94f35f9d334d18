/** What the commands that run a service have in common. */
import cluster from "node:cluster";
import { type Command, Option } from "commander";
import { childController, untilAborted } from "../../cancellation/index.js";
import { hasErrorCode } from "../../errors/index.js";
import type { RunningService, ServiceOptions } from "../../service/index.js";
import { interruption } from "../interrupt.js";

/** Commander gives each flag the type of its parser, which it cannot tell the compiler. */
export type Flags = ReturnType<Command["opts"]>;

export const LOCAL_COORDINATOR = "127.0.0.1:7400";
const NEVER = new Promise<never>(() => {});

/** A service's flag, which is also a REGROW_ variable. */
export function flag(
  flags: string,
  about: string,
  fallback?: string,
  parse: (text: string) => unknown = String,
): Option {
  const option = new Option(flags, about).argParser((text) => parse(text));
  option.env(`REGROW_${option.name().toUpperCase().replaceAll("-", "_")}`);
  return fallback === undefined ? option : option.default(parse(fallback), fallback);
}

export function logLevelFlag(): Option {
  return flag("--log-level <level>", "of the JSON log", "info").choices([
    "trace",
    "debug",
    "info",
    "warn",
    "error",
    "silent",
  ]);
}

export function secretFlags(): Option[] {
  return [
    flag("--secret-file <path>", "the cluster's secrets, one to a line; the first signs"),
    flag("--secret <secret>", "in place of a file; better given as the variable"),
  ];
}

export interface ServiceCommand {
  readonly name: string;
  readonly about: string;
  readonly flags: readonly Option[];
  /** Where it serves probes and metrics unless told otherwise. */
  readonly http?: string;
  start(flags: Flags, common: ServiceOptions): Promise<RunningService>;
}

export function addService(
  program: Command,
  { name, about, flags, http, start }: ServiceCommand,
): void {
  const command = program.command(name).description(about);
  const shared = [
    flag("--http <host:port>", "for /healthz, /readyz and /metrics", http),
    ...secretFlags(),
    flag("--tls-cert <path>", "with --tls-key and --tls-ca, turns TLS on"),
    flag("--tls-key <path>", "the certificate's key"),
    logLevelFlag(),
  ];
  for (const option of [...flags, ...shared]) command.addOption(option);
  command.action(async () => {
    const given = command.optsWithGlobals();
    if (new Set([given.tlsCa, given.tlsCert, given.tlsKey].map(Boolean)).size > 1) {
      command.error("a service needs all of --tls-ca, --tls-cert and --tls-key, or none");
    }
    const stopRequested = stopRequest();
    const common = { ...(await commonOptions(name, given)), stopRequested };
    await runService(given, common, start);
  });
}

/** The probes outlast the service at both ends, so that a slow start or stop is not taken for a hang. */
async function runService(
  flags: Flags,
  common: ServiceOptions & { stopRequested: AbortSignal },
  start: ServiceCommand["start"],
): Promise<void> {
  const { log, secrets, stopRequested } = common;
  const { checkListenAddress } = await import("../../service/index.js");
  const { serveProbes } = await import("../../http/index.js");
  // A service that may not listen where it is told to opens no port at all.
  if (flags.listen) checkListenAddress(flags.listen, secrets);
  let serving: RunningService | undefined;
  const probed: Pick<RunningService, "isReady" | "route"> = {
    isReady: () => serving?.isReady() ?? false,
    async route(request, response) {
      if (serving) return serving.route?.(request, response) ?? false;
      response.writeHead(503, { "content-type": "text/plain" }).end("not ready\n");
      return true;
    },
  };
  // A worker has its supervisor's flags, and the supervisor speaks for the whole service.
  const isWorker = cluster.isWorker && flags.processes > 1;
  const subject = isWorker ? "worker " : "";
  const probes =
    flags.http && !isWorker ? await serveProbes(flags.http, common, probed) : undefined;
  try {
    const service = await start(flags, common);
    serving = service;
    const details = { ...service.details, http: probes?.url };
    log.info(details, `${subject}started`);
    if (process.connected && !isWorker) process.send?.(details);
    const failure = await untilAborted(service.failure ?? NEVER, stopRequested).catch(() => {});
    serving = undefined;
    await service.close();
    log.info(`${subject}stopped`);
    if (failure) throw failure;
  } catch (error) {
    if (!(stopRequested.aborted && hasErrorCode(error, "CANCELLED"))) throw error;
    log.info(`${subject}stopped`);
  } finally {
    probes?.close();
  }
}

async function commonOptions(name: string, flags: Flags): Promise<ServiceOptions> {
  const { Secrets } = await import("../../credentials/index.js");
  const { Tls } = await import("../../tls/index.js");
  const { createLogger, Metrics } = await import("../../telemetry/index.js");
  const log = createLogger(name, flags.logLevel);
  const files = { caFile: flags.tlsCa, certFile: flags.tlsCert, keyFile: flags.tlsKey };
  const onReload =
    (what: string) =>
    (failure?: Error): void =>
      failure
        ? log.warn(`keeping the last good ${what}: ${failure.message}`)
        : log.info(`${what} reloaded`);
  const secrets = new Secrets(
    { secret: flags.secret, secretFile: flags.secretFile },
    onReload("secrets"),
  );
  const tls = flags.tlsCa ? new Tls(files, onReload("TLS files")) : undefined;
  const metrics = new Metrics();
  for (const file of ["cert", "ca"] as const)
    metrics.tlsExpiry(`tls-${file}`, () => tls?.expiresAtMs(file));
  return { log, metrics, secrets, tls };
}

/** A signal, or the end of the `regrow dev` that started this process. */
function stopRequest(): AbortSignal {
  const request = childController(interruption());
  process.once("disconnect", () => request.abort());
  if (process.send && !process.connected) request.abort();
  return request.signal;
}
