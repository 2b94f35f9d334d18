// The benchmarks by name, to be run where loopback carries nothing else.
import { built } from "../support/product.mjs";

export { stopAll as stop } from "./resources.mjs";

// As the CLI does, and as docs/performance.md advises for a busy client.
built("client", "sdk").tuneProcess();

/** Each one's file. Only that is loaded: the cost of a full collection follows the size of the heap. */
export const SECTIONS = {
  kernel: "kernel",
  codes: "kernel",
  large: "store",
  small: "store",
  folders: "folders",
  lone: "folders",
  healing: "healing",
  latency: "paths",
  paused: "paths",
  s3: "paths",
  minio: "minio",
  patches: "patches",
  memory: "growth",
  growth: "growth",
  overload: "growth",
  objects: "growth",
  simulation: "large-cluster",
  records: "metadata",
  commits: "metadata",
  millions: "metadata",
  recovery: "metadata",
};

export async function runSection(name) {
  const { [name]: section } = await import(`./${SECTIONS[name]}.mjs`);
  const rows = [];
  for await (const row of section()) rows.push(row);
  return rows;
}
