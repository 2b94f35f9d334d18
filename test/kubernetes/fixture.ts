import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, beforeEach, vi } from "vitest";
import { ROOT } from "../support/product.mjs";
import { Operator, PATIENCE_MS } from "./operator.mjs";

const WORKLOAD = readFileSync(join(ROOT, "test/kubernetes/workload.cjs"), "utf8");

/** The tests of a file share one cluster, and run in order. */
export function useOperator(overlay) {
  vi.setConfig({ testTimeout: 2 * PATIENCE_MS, hookTimeout: PATIENCE_MS });
  const operator = new Operator(overlay);
  beforeEach(({ onTestFailed }) =>
    onTestFailed(async () => console.error(await operator.describe())),
  );
  afterAll(() => operator.close());
  return operator;
}

/** Starts a command of workload.cjs. `finish` resolves to its keys, or rejects if it has failed. */
export function startInClientPod(operator, command, argument = null) {
  const child = operator.start(
    `kubectl -n my-app exec -i regrow-client -- node -e "$WORKLOAD" ${command} "$ARGUMENT"`,
    { WORKLOAD, ARGUMENT: JSON.stringify(argument) },
  );
  const ended = Promise.all([once(child, "exit"), text(child.stdout)]);
  return {
    async finish() {
      child.stdin.on("error", () => {}).end();
      const [[code], output] = await ended;
      if (code !== 0) throw new Error(`${command} failed in the client pod`);
      return JSON.parse(output);
    },
  };
}

export function inClientPod(operator, command, argument) {
  return startInClientPod(operator, command, argument).finish();
}

/** Starts deploy/client.yaml with a key, and with the authority if the overlay has TLS. */
export function startClientPod(operator, { tls = false } = {}) {
  const trust = "--from-file deploy/secrets/ca.crt --from-literal REGROW_TLS_CA=/etc/regrow/ca.crt";
  return operator.shell(`
    kubectl -n my-app create secret generic regrow-client --from-literal REGROW_TOKEN=$TOKEN ${tls ? trust : ""}
    kubectl -n my-app create -f deploy/client.yaml
    kubectl -n my-app wait --for=condition=Ready pod/regrow-client --timeout=5m`);
}
