import { spawnSync } from "node:child_process";
import { mkdirSync, renameSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";

const source = fileURLToPath(new URL("isal.c", import.meta.url));
const binary = fileURLToPath(new URL("../../build/isal-bench", import.meta.url));

function run(command, args, purpose) {
  const { error, status, stdout, stderr } = spawnSync(command, args, { encoding: "utf8" });
  if (status !== 0) throw new Error(`cannot ${purpose}: ${error?.message ?? stderr.trim()}`);
  return stdout;
}

let built = false;

/** ISAL_PREFIX names a folder with the include/ and lib/ of another ISA-L than the system's. */
function build() {
  if (built) return;
  mkdirSync(dirname(binary), { recursive: true });
  const [compiler, ...options] = (process.env.CC?.trim() || "cc").split(/\s+/);
  const temporary = `${binary}.${process.pid}.tmp`;
  const prefix = process.env.ISAL_PREFIX && resolve(process.env.ISAL_PREFIX);
  if (prefix) options.push(`-I${prefix}/include`, `-L${prefix}/lib`, `-Wl,-rpath,${prefix}/lib`);
  const args = [...options, "-O2", source, "-lisal", "-o", temporary];
  run(compiler, args, "build against ISA-L (set ISAL_PREFIX, or install libisal-dev)");
  renameSync(temporary, binary);
  built = true;
}

/**
 * ISA-L's Reed-Solomon speed on one stripe, over and over, in GB of data (k chunks a stripe) per
 * second of CPU time. It encodes, or with `losses` decodes that many data chunks. `path` is "best",
 * ISA-L's own choice of instructions, or "avx2". Throws if ISA-L or a compiler is missing.
 */
export function measureIsal({ k, r, chunkBytes, losses = 0, seconds = 0.1, path = "best" }) {
  build();
  const args = [k, r, chunkBytes, losses, seconds, path].map(String);
  return Number(run(binary, args, "measure ISA-L"));
}
