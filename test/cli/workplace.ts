/** A cluster and a folder for the tests of one file, in which commands run as a user types them. */
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { keysOf, sharedCluster } from "../support/fixtures.js";
import { IS_ROOT } from "../support/namespace.mjs";
import { REGROW, run } from "../support/product.mjs";

/** Root reads every file, unless it gives up these rights. */
const AS_USER = IS_ROOT ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : [];

export function workplace(options) {
  const here = {
    at: (...names) => join(here.cwd, ...names),
    /** Runs a line of bash, in which `regrow` is this build. */
    sh: (line, env) =>
      run([...AS_USER, "bash", "-c", line], { cwd: here.cwd, env: { ...here.env, ...env } }),
    async ok(line, env) {
      const { code, stdout, stderr } = await here.sh(`set -e; ${line}`, env);
      expect(code, stderr).toBe(0);
      return stdout;
    },
    json: async (line) => JSON.parse(await here.ok(`${line} --json`)),
    keys: (prefix, bucket = "b") => keysOf(here.cluster.client, bucket, { prefix }),
    write(folder, files) {
      for (const [name, text] of Object.entries(files)) {
        const path = here.at(folder, name);
        mkdirSync(name.endsWith("/") ? path : dirname(path), { recursive: true });
        if (!name.endsWith("/")) writeFileSync(path, text);
      }
    },
    /** The text of each file under a folder, and "" for each empty folder. */
    read(folder) {
      const entries = readdirSync(here.at(folder), { recursive: true }).flatMap((name) => {
        const path = here.at(folder, name);
        if (!statSync(path).isDirectory()) return [[name, readFileSync(path, "utf8")]];
        return readdirSync(path).length === 0 ? [[`${name}/`, ""]] : [];
      });
      return Object.fromEntries(entries);
    },
  };
  sharedCluster(
    { nodes: 4, packing: true, flags: { "dead-after": "20s" }, ...options },
    async (cluster) => {
      const [cwd, bin] = ["work", "bin"].map((name) => join(cluster.directory, name));
      mkdirSync(cwd);
      const env = {
        REGROW_ENDPOINT: cluster.endpoint,
        REGROW_TOKEN: cluster.token,
        PATH: withRegrow(bin),
      };
      Object.assign(here, { cluster, cwd, env });
      await cluster.client.createBucket("b", { code: "2+1" });
    },
  );
  return here;
}

/** A PATH on which `regrow` is this build. */
export function withRegrow(folder) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "regrow"), `#!/bin/sh\nexec '${REGROW.join("' '")}' "$@"\n`, {
    mode: 0o755,
  });
  return `${folder}:${process.env.PATH}`;
}
