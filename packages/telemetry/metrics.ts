import {
  AggregatorRegistry,
  Counter,
  type CounterConfiguration,
  Gauge,
  type GaugeConfiguration,
  Histogram,
  Registry,
} from "prom-client";

const LATENCY_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60];

/** A value, after those of its labels in their order. */
type Sample = readonly [...labels: string[], value: number];
type Read = () => number | readonly Sample[] | Promise<number | readonly Sample[]>;

/** A process's metrics at one moment, as data that can be sent to another. */
export type MetricsSnapshot = Awaited<ReturnType<Registry["getMetricsAsJSON"]>>;

/** What every service exports. Each adds its own to `registry`. Labels come from fixed sets. */
export class Metrics {
  readonly registry = new Registry();
  readonly #requests: Counter<"method" | "code">;
  readonly #latency: Histogram<"method">;
  readonly #expiries = new Map<string, () => number | undefined>();
  #readOthers: (() => Promise<MetricsSnapshot[]>) | undefined;

  constructor() {
    const registers = [this.registry];
    this.#requests = new Counter({
      name: "regrow_requests_total",
      help: "Requests served, by method and outcome.",
      labelNames: ["method", "code"],
      registers,
    });
    this.#latency = new Histogram({
      name: "regrow_request_duration_seconds",
      help: "Time from a request's arrival to its last byte.",
      labelNames: ["method"],
      buckets: LATENCY_SECONDS,
      registers,
    });
    this.gauge("process_resident_bytes", "The process's resident memory.", process.memoryUsage.rss);
    this.counter("process_cpu_seconds_total", "The process's user and system time.", () => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    });
    const expiries = (): Sample[] =>
      [...this.#expiries].flatMap(([file, read]) => {
        const atMs = read();
        return atMs === undefined ? [] : [[file, atMs / 1000] as const];
      });
    const expiry: Gauge = new Gauge({
      ...this.#describe(
        "tls_expiry_timestamp_seconds",
        "The soonest expiry in each TLS file in use.",
        ["file"],
        () => fill(expiry, expiries),
      ),
      aggregator: "min",
    });
  }

  /** Makes `text` give totals over this process and others. `read` must not fail. */
  include(read: () => Promise<MetricsSnapshot[]>): void {
    this.#readOthers = read;
  }

  snapshot(): Promise<MetricsSnapshot> {
    return this.registry.getMetricsAsJSON();
  }

  /** In Prometheus's format. */
  async text(): Promise<string> {
    if (!this.#readOthers) return this.registry.metrics();
    const others = await this.#readOthers();
    return AggregatorRegistry.aggregate([await this.snapshot(), ...others]).metrics();
  }

  /** Adds a file of certificates, named for its flag, to those whose expiry is exported. */
  tlsExpiry(file: string, expiresAtMs: () => number | undefined): void {
    this.#expiries.set(file, expiresAtMs);
  }

  /** `read` runs for each scrape, and must not fail. `name` is what follows "regrow_". */
  gauge(name: string, help: string, read: Read, labelNames: readonly string[] = []): void {
    const gauge: Gauge = new Gauge(this.#describe(name, help, labelNames, () => fill(gauge, read)));
  }

  /** As `gauge`, for a total that is kept elsewhere. */
  counter(name: string, help: string, read: Read, labelNames: readonly string[] = []): void {
    const counter: Counter = new Counter(
      this.#describe(name, help, labelNames, () => fill(counter, read)),
    );
  }

  #describe(
    name: string,
    help: string,
    labelNames: readonly string[],
    collect: () => Promise<void>,
  ): GaugeConfiguration<string> & CounterConfiguration<string> {
    return { name: `regrow_${name}`, help, labelNames, registers: [this.registry], collect };
  }

  /** `code` is OK, or an error's code. `startedAtMs` is from `performance.now()`. */
  observe(method: string, code: string, startedAtMs: number): void {
    this.#requests.inc({ method, code });
    this.#latency.observe({ method }, (performance.now() - startedAtMs) / 1000);
  }
}

/** The sum of the counters and histograms. Gauges are left out: they end with their process. */
export function addCounts(...snapshots: MetricsSnapshot[]): Promise<MetricsSnapshot> {
  const counts = snapshots.map((metrics) => metrics.filter(({ type }) => `${type}` !== "gauge"));
  return AggregatorRegistry.aggregate(counts).getMetricsAsJSON();
}

async function fill(metric: Gauge | Counter, read: Read): Promise<void> {
  const found = await read();
  metric.reset();
  // An unlabelled metric is 0 after a reset, and no reading must not pass for one.
  metric.remove({});
  for (const sample of typeof found === "number" ? [[found]] : found) {
    metric.labels(...(sample.slice(0, -1) as string[])).inc(sample.at(-1) as number);
  }
}
