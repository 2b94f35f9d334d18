import { spawnSync } from "node:child_process";

/** Each resolves to why the tests cannot run, if they cannot. */
export const needs = {
  kubectl() {
    const { stdout } = spawnSync("kubectl", ["version", "--client", "--output=json"]);
    const found = /"kustomizeVersion": "v([5-9]|\d\d)/.test(String(stdout));
    return found ? undefined : "needs kubectl 1.27 or later";
  },
  openssl() {
    const found = spawnSync("openssl", ["version"]).status === 0;
    return found ? undefined : "needs OpenSSL: apt-get install openssl";
  },
  async engine() {
    const { getContainerRuntimeClient } = await import("testcontainers");
    return getContainerRuntimeClient().then(
      () => undefined,
      () => "needs a container engine: start Docker, or run it under .ci/containers",
    );
  },
};
