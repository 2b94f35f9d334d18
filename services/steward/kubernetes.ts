/** The few calls to Kubernetes that the steward makes, with its pod's service account. */
import { readFile } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import { RegrowError, requireArgument } from "../../packages/errors/index.js";

const ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";
const TIMEOUT_MS = 10_000;
const MAX_ANSWER_BYTES = 64 << 20;
const NAME_LABEL = "app.kubernetes.io/name";
const OURS = "labelSelector=app.kubernetes.io%2Fpart-of%3Dregrow";

export interface Pod {
  readonly metadata: {
    readonly name: string;
    readonly uid: string;
    readonly labels: Readonly<Record<string, string>>;
    /** When the grace period ends, once the pod has been told to stop. */
    readonly deletionTimestamp?: string;
  };
  readonly status: {
    readonly conditions?: readonly { type: string; status: string; lastTransitionTime: string }[];
  };
}

/** A StatefulSet or a Deployment. */
export interface Workload {
  readonly metadata: { readonly name: string; readonly generation: number };
  readonly spec: {
    readonly replicas: number;
    readonly minReadySeconds?: number;
    readonly updateStrategy?: { type: string; rollingUpdate?: { partition?: number } };
  };
  readonly status: { readonly observedGeneration?: number; readonly updateRevision?: string };
}

export function podsOf(workload: string, pods: readonly Pod[]): Pod[] {
  return pods.filter(({ metadata }) => metadata.labels[NAME_LABEL] === workload);
}

/** Infinity if the pod is not ready, or is stopping. */
export function readySinceMs({ metadata, status }: Pod): number {
  const ready = status.conditions?.find(({ type }) => type === "Ready");
  if (metadata.deletionTimestamp || ready?.status !== "True") return Infinity;
  return Date.parse(ready.lastTransitionTime);
}

export function isReady(pod: Pod): boolean {
  return readySinceMs(pod) < Infinity;
}

export class Kubernetes {
  constructor() {
    requireArgument(
      process.env.KUBERNETES_SERVICE_HOST,
      "the steward runs only in a Kubernetes pod: see docs/kubernetes.md",
    );
  }

  async pods(): Promise<Pod[]> {
    return JSON.parse(await this.#call("GET", "api/v1", `pods?${OURS}`)).items;
  }

  async workloads(kind: "statefulsets" | "deployments"): Promise<Workload[]> {
    return JSON.parse(await this.#call("GET", "apis/apps/v1", kind)).items;
  }

  async patchBudget(name: string, patch: object): Promise<void> {
    await this.#call("PATCH", "apis/policy/v1", `poddisruptionbudgets/${name}`, patch);
  }

  /** Fails if the pod's budget does not allow it. */
  async evict({ metadata: { name, uid } }: Pod): Promise<void> {
    await this.#call("POST", "api/v1", `pods/${name}/eviction`, {
      apiVersion: "policy/v1",
      kind: "Eviction",
      metadata: { name },
      deleteOptions: { preconditions: { uid } },
    });
  }

  async delete({ metadata: { name, uid } }: Pod, gracePeriodSeconds?: number): Promise<void> {
    const options = { preconditions: { uid }, gracePeriodSeconds };
    await this.#call("DELETE", "api/v1", `pods/${name}`, options);
  }

  async #call(method: string, group: string, resource: string, body?: object): Promise<string> {
    // Read each time, since the kubelet replaces the token.
    const [token, ca, namespace] = await Promise.all(
      ["token", "ca.crt", "namespace"].map((name) => readFile(`${ACCOUNT}/${name}`, "utf8")),
    );
    const payload = body ? JSON.stringify(body) : "";
    const options = {
      host: process.env.KUBERNETES_SERVICE_HOST,
      port: process.env.KUBERNETES_SERVICE_PORT,
      path: `/${group}/namespaces/${namespace}/${resource}`,
      method,
      ca,
      headers: {
        authorization: `Bearer ${token}`,
        "content-type": method === "PATCH" ? "application/merge-patch+json" : "application/json",
        "content-length": Buffer.byteLength(payload),
      },
      signal: AbortSignal.timeout(TIMEOUT_MS),
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const fail = ({ message }: Error): void =>
        reject(new RegrowError("UNAVAILABLE", `cannot reach Kubernetes: ${message}`));
      request(options, resolve).on("error", fail).end(payload);
    });
    const text = await readAnswer(response);
    if ((response.statusCode as number) < 300) return text;
    const message = text.startsWith("{") ? JSON.parse(text).message : response.statusMessage;
    throw new RegrowError("UNAVAILABLE", `${method} ${resource}: ${message}`);
  }
}

async function readAnswer(response: IncomingMessage): Promise<string> {
  let text = "";
  for await (const part of response.setEncoding("utf8")) {
    text += part;
    if (text.length > MAX_ANSWER_BYTES) {
      throw new RegrowError("OVERLOADED", `Kubernetes's answer has over ${MAX_ANSWER_BYTES} bytes`);
    }
  }
  return text;
}
