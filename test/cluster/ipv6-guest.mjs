// The part of ipv6.test.ts that runs in a network namespace, where `[::]` reaches only loopback.
import { readFileSync, writeFileSync } from "node:fs";
import { get } from "node:https";
import { join } from "node:path";
import { Authority, tlsFlags } from "../support/certificates.mjs";
import { Cluster } from "../support/cluster.mjs";
import { eventually, REGROW, ROOT, run } from "../support/product.mjs";
import { startRedis } from "../support/redis-servers.mjs";

/** It resolves only to ::1, and only for the processes that are given `prefix`. */
const NAME = "six.test";
const authority = new Authority();
const files = authority.issue({ names: ["IP:127.0.0.1", "IP:::1", `DNS:${NAME}`] });
const hosts = join(authority.directory, "hosts");
writeFileSync(hosts, `::1 ${NAME}\n`);
const mountHosts = 'mount --bind "$0" /etc/hosts && exec "$@"';
const prefix = ["unshare", "--mount", "sh", "-c", mountHosts, hosts];
let [redis, cluster] = [];

function statusOf(url) {
  return new Promise((resolve) => {
    const options = { ca: readFileSync(files.caFile), agent: false };
    get(url, options, (response) => resolve(response.resume().statusCode)).on("error", (error) =>
      resolve(error.code),
    );
  });
}

/** Starts a coordinator, a node and a gateway on `[::]`, and says what each of `callers` gets. */
async function tryCallers(callers, host, options) {
  await cluster?.stop();
  redis ??= await startRedis({ config: ["bind 127.0.0.1 ::1"] });
  await redis.command("FLUSHALL");
  cluster = await Cluster.start({
    ...{ nodes: 0, coordinators: 0, sharedFlags: tlsFlags(files) },
    clientOptions: { endpoint: "127.0.0.1:1", tlsCa: files.caFile },
  });
  const start = (kind, flags) => cluster.addService(kind, flags, options);
  const portOf = (address) => address.split(":").at(-1);
  const metadata = `redis://${host}:${redis.port}`;
  const coordinator = await start("coordinator", {
    ...{ listen: "[::]:0", http: "[::]:0", metadata, endpoint: undefined },
  });
  const endpoint = `${host}:${portOf(coordinator.address)}`;
  const [gateway] = await Promise.all([
    start("s3-gateway", { listen: "[::]:0", endpoint }),
    ...[7410, 7411].map((port) =>
      start("storage-node", {
        ...{ listen: `[::]:${port}`, advertise: `${host}:${port}`, endpoint },
        dir: join(cluster.directory, String(port)),
      }),
    ),
  ]);
  const cli = (args, input, at = endpoint) =>
    run([...prefix, ...REGROW, ...args, "--endpoint", at, "--tls-ca", files.caFile], {
      input,
      env: { REGROW_TOKEN: cluster.token },
    });
  const succeed = async (...args) => {
    const { code, stderr } = await cli(...args);
    if (code !== 0) throw new Error(stderr);
    return true;
  };
  await eventually(() => succeed(["bucket", "create", "b", "--code", "rs:k=1,r=1"]));
  await eventually(() => succeed(["put", "-", "b/k"], "stored"));
  return Promise.all(
    callers.map(async (caller) => ({
      grpc: (await cli(["get", "b/k", "-"], "", `${caller}:${portOf(endpoint)}`)).stdout,
      probe: await statusOf(`https://${caller}:${portOf(coordinator.details.http)}/healthz`),
      s3: await statusOf(`https://${caller}:${portOf(gateway.address)}/`),
    })),
  );
}

export function withIpv6() {
  return tryCallers(["127.0.0.1", "[::1]"], NAME, { prefix });
}

export function withoutIpv6() {
  const env = { NODE_OPTIONS: `--require "${join(ROOT, "test/support/no-ipv6.cjs")}"` };
  return tryCallers(["127.0.0.1"], "127.0.0.1", { env });
}

export async function stop() {
  await Promise.all([cluster?.stop(), redis?.stop()]);
  authority.remove();
}
