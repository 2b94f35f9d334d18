// The codes' own programs, called from TypeScript on a stripe in cache, beside ISA-L's Reed-Solomon.
import { randomFillSync } from "node:crypto";
import { built } from "../support/product.mjs";
import { measureIsal } from "./isal.mjs";
import { alternate, MiB, row } from "./measure.mjs";

const { families, range, resolveCode } = built("codes");
const { activeKernel, availableKernels, bufferBytes } = built("kernel");
const { alignedBuffer } = built("memory");

const ROUND_SECONDS = 0.04;

function ownCpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** Returns a function that measures one round, in GB of data per second of CPU time. */
function meter(kernel, program, symbolBytes, dataBytes) {
  const allocate = (tails) => randomFillSync(alignedBuffer(bufferBytes(tails, symbolBytes)));
  const [inputs, outputs] = [program.inputs.map(allocate), program.outputs.map(allocate)];
  const { run } = kernel.compile(program);
  let runs = 1;
  return () => {
    for (; ; runs *= 2) {
      const start = ownCpuSeconds();
      for (let count = 0; count < runs; count++) run(symbolBytes, inputs, outputs);
      const seconds = ownCpuSeconds() - start;
      if (seconds >= ROUND_SECONDS) return { value: (runs * dataBytes) / seconds / 1e9 };
    }
  };
}

/** Like ISA-L's decode, a rebuild computes the first `losses` chunks and copies nothing. */
async function compare(
  spec,
  losses,
  { kernel = activeKernel(), stripeBytes = 4 * MiB, rounds = 9, target } = {},
) {
  const code = resolveCode(spec);
  const { n, k, dataSymbols } = code;
  const unitBytes = Math.max(code.wordBytes, 64);
  const symbolBytes = Math.ceil(stripeBytes / dataSymbols / unitBytes) * unitBytes;
  const program =
    losses > 0
      ? code.planRepair(range(losses), range(n).slice(losses)).program
      : code.encodeProgram;
  const path = kernel.name === "avx2" ? "avx2" : "best";
  const isal = {
    k,
    r: n - k,
    chunkBytes: Math.ceil(stripeBytes / k),
    losses,
    seconds: ROUND_SECONDS,
    path,
  };
  const { ours, peer } = await alternate(rounds, {
    ours: meter(kernel, program, symbolBytes, symbolBytes * dataSymbols),
    peer: () => ({ value: measureIsal(isal) }),
  });
  const work = `${spec} ${losses > 0 ? `rebuild ${losses}` : "encode"}, ${stripeBytes >> 10} KiB, ${kernel.name}`;
  return row(
    work,
    "GB/s",
    ours,
    `ISA-L ${k}+${n - k}${path === "avx2" ? ", AVX2" : ""}`,
    peer,
    target,
  );
}

export async function* kernel() {
  for (const each of availableKernels().filter(
    ({ name }) => name === "avx2" || name === activeKernel().name,
  )) {
    const options = { kernel: each, stripeBytes: 640 << 10, target: { least: 1 } };
    for (const losses of [0, 4]) yield compare("rs:k=10,r=4", losses, options);
  }
  yield compare("two-tone:k=8,r=3", 0, { target: { least: 1.5 } });
  yield compare("two-tone:k=8,r=3", 3, { target: { least: 1.3 } });
  for (const losses of [0, 1]) yield compare("zigzag:k=4,r=2", losses, { target: { least: 1 } });
}

export async function* codes() {
  for (const [spec] of families.map(({ presets }) => presets)) {
    for (const losses of [0, 1]) yield compare(spec, losses, { rounds: 3 });
  }
}
