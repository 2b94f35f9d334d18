/** Stores a file under four codes, and a folder; kills a node, and checks the reads and the repairs. */
import { createHash, randomBytes } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdtemp, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Command } from "commander";
import { Admin, ClusterClient, type sdk } from "../../client/index.js";
import { cutSetBound, resolveCode } from "../../codes/index.js";
import { packageRoot } from "../../package-root/index.js";
import type { wire } from "../../protocol/index.js";
import type { Connection } from "../connection.js";
import { putFile } from "../files/transfers.js";
import { interruption } from "../interrupt.js";
import { note, print, table } from "../output.js";
import { formatSize } from "../units.js";
import { checkFolder, type StoredFolder, storeFolder } from "./demo-folder.js";
import { LocalCluster } from "./local-cluster.js";
import { describeKernel } from "./run.js";

const SPECS = ["rs:k=4,r=2", "zigzag:k=4,r=2", "pm-msr:n=6,k=3,d=4", "pm-mbr:n=6,k=3,d=4"];
/** With one node to spare, some node has a chunk under each of the four codes. */
const NODES = 7;
const KEY = "file";
const LARGE_BYTES = 32 << 20;
const ALLOWED_EXCESS = 1.03;
const REPAIR_TIMEOUT_MS = 30 * 60_000;

interface Row {
  readonly code: string;
  readonly overhead: number;
  readonly lostBytes: number;
  readonly rebuiltBytes: number;
  readonly downloadedBytes: number;
  readonly boundBytes: number;
  readonly reedSolomonBytes: number;
  readonly helperReadBytes: number;
}

const familyOf = (spec: string): string => spec.split(":")[0];

/** Node's executable, unless this build keeps its code in a library. */
async function largeFile(directory: string): Promise<string> {
  if ((await stat(process.execPath)).size >= LARGE_BYTES) return process.execPath;
  await writeFile(join(directory, "random"), randomBytes(LARGE_BYTES));
  return join(directory, "random");
}

export async function runDemo(
  command: Command,
  given: string | undefined,
  folderPath = join(packageRoot(), "dist"),
): Promise<void> {
  const stats = given === undefined ? undefined : await stat(given);
  if (stats && (!stats.isFile() || stats.size === 0))
    throw new Error(`${given} must be a file with something in it`);
  if (!(await stat(folderPath)).isDirectory()) throw new Error(`${folderPath} must be a folder`);
  const signal = interruption();
  const directory = await mkdtemp(join(tmpdir(), "regrow-demo-"));
  const timing = { deadAfterMs: 4000, gcGraceMs: 600_000, scrubEveryMs: 86_400_000 };
  const cluster = new LocalCluster(
    { directory, nodes: NODES, port: 0, logLevel: "info", ...timing },
    note,
  );
  let client: ClusterClient | undefined;
  try {
    note(`starting a coordinator, and ${NODES} storage nodes with their repair agents`);
    const { file } = await cluster.start(signal);
    client = new ClusterClient({ ...file, tlsCa: "" });
    const kill = async (nodeId: string): Promise<void> => {
      const pid = file.nodes.find(({ id }) => id === nodeId)?.pid;
      await cluster.processes.find((process) => process.pid === pid)?.kill();
    };
    const connection = { client, admin: new Admin(client.session, signal), signal };
    const path = given ?? (await largeFile(directory));
    const { segments, ...folder } = await storeFolder(connection, folderPath, directory);
    const rows = await demonstrate(connection, { path, folderPath, segments }, kill);
    const overhead = (folder.diskBytes / Math.max(1, folder.bytes)).toFixed(2);
    const space = `folder: ${folder.files} files take ${overhead}× their size in disk blocks`;
    const kernel = describeKernel();
    print(
      command,
      { kernel, file: path, size: (await stat(path)).size, codes: rows, folder },
      `\n${tableOf(rows)}\n\n${space}\nkernel: ${kernel}`,
    );
    for (const { code, lostBytes, rebuiltBytes, downloadedBytes, boundBytes } of rows) {
      if (rebuiltBytes !== lostBytes || downloadedBytes > ALLOWED_EXCESS * boundBytes) {
        throw new Error(
          `${code} lost ${lostBytes} bytes, and rebuilt ${rebuiltBytes} from ${downloadedBytes} where the bound is ${boundBytes}`,
        );
      }
    }
  } finally {
    await client?.close();
    await cluster.stop();
    await rm(directory, { recursive: true, force: true });
  }
}

async function demonstrate(
  connection: Connection,
  {
    path,
    folderPath,
    segments,
  }: { path: string; folderPath: string } & Pick<StoredFolder, "segments">,
  kill: (nodeId: string) => Promise<void>,
): Promise<Row[]> {
  const { client, admin, signal } = connection;
  const expected = await digestOf(createReadStream(path));
  const readAll = async (when: string): Promise<void> => {
    for (const bucket of SPECS.map(familyOf)) {
      const { body } = await client.get(bucket, KEY, { signal });
      if ((await digestOf(body)) !== expected)
        throw new Error(`${bucket} gave wrong bytes ${when}`);
    }
    await checkFolder(connection, folderPath);
    note(`read the folder back, and the file under each code, ${when}: identical`);
  };
  const statAll = (): Promise<sdk.StatResult[]> =>
    Promise.all(SPECS.map((spec) => client.stat(familyOf(spec), KEY, { signal })));

  for (const code of SPECS) {
    await client.createBucket(familyOf(code), { code, signal });
    const { size } = await putFile(connection, path, { bucket: familyOf(code), key: KEY }, {});
    note(`stored ${path} (${formatSize(size)}) under ${code}`);
  }
  const before = await statAll();
  const holders = before.map(({ segments }) => segments[0].chunks.map(({ node }) => node));
  const victim = holders[0].find((node) =>
    holders.every((nodes) => nodes.includes(node)),
  ) as string;
  note(`killing node ${victim} with SIGKILL`);
  await kill(victim);
  await readAll("while degraded");
  const { repair } = await admin.waitUntilWhole({ timeoutMs: REPAIR_TIMEOUT_MS });
  const all = [...segments, ...before.flatMap((object) => object.segments)];
  const rows = SPECS.map((spec, i) =>
    rowOf(spec, before[i], all, victim, repair as wire.RepairStatus),
  );

  // With two more gone, a Reed-Solomon or Zigzag read cannot do without the rebuilt chunks.
  const lostIndex = before[1].segments[0].chunks.find(({ node }) => node === victim)?.index;
  const others = (await statAll())[1].segments[0].chunks.filter(({ index }) => index !== lostIndex);
  note("repaired; killing two more nodes");
  for (const { node } of others.slice(0, 2)) await kill(node);
  await readAll("with three nodes dead");
  if (before.some(({ segments: [{ code }] }, i) => familyOf(code) !== familyOf(SPECS[i])))
    note("a file this small is stored under Reed-Solomon, and counts in its row");
  return rows;
}

/** Segments too small for their bucket's code count under Reed-Solomon, as the cluster counts them. */
function rowOf(
  spec: string,
  own: sdk.StatResult,
  all: readonly sdk.SegmentInfo[],
  victim: string,
  repair: wire.RepairStatus,
): Row {
  const lost = all
    .filter(({ code }) => familyOf(code) === familyOf(spec))
    .flatMap(({ code, size, chunks }) =>
      chunks.filter(({ node }) => node === victim).map(({ bytes }) => ({ code, size, bytes })),
    );
  const totals = repair.byCode.find(({ code }) => code === familyOf(spec));
  return {
    code: spec,
    overhead:
      sum(own.segments.flatMap(({ chunks }) => chunks.map(({ bytes }) => bytes))) / own.size,
    lostBytes: sum(lost.map(({ bytes }) => bytes)),
    rebuiltBytes: totals?.rebuiltBytes ?? 0,
    downloadedBytes: totals?.traffic?.downloadedBytes ?? 0,
    boundBytes: Math.round(
      sum(lost.map(({ code, bytes }) => bytes * cutSetBound(resolveCode(code)))),
    ),
    reedSolomonBytes: sum(
      lost.map(({ code, size }) => resolveCode(code).k * Math.ceil(size / resolveCode(code).k)),
    ),
    helperReadBytes: totals?.traffic?.helperReadBytes ?? 0,
  };
}

function tableOf(rows: readonly Row[]): string {
  return table([
    [
      "CODE",
      "OVERHEAD",
      "BYTES LOST",
      "DOWNLOADED",
      "BOUND",
      "REED-SOLOMON",
      "HELPER DISK",
      "PER BYTE LOST",
    ],
    ...rows.map((row) => [
      row.code,
      `${row.overhead.toFixed(2)}×`,
      ...[
        row.lostBytes,
        row.downloadedBytes,
        row.boundBytes,
        row.reedSolomonBytes,
        row.helperReadBytes,
      ].map((bytes) => bytes.toLocaleString("en-US")),
      row.lostBytes > 0 ? (row.downloadedBytes / row.lostBytes).toFixed(2) : "-",
    ]),
  ]);
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

async function digestOf(stream: AsyncIterable<Buffer>): Promise<string> {
  const hash = createHash("sha256");
  for await (const part of stream) hash.update(part);
  return hash.digest("hex");
}
