// What a user would apply: an overlay as kubectl renders it, and the Secrets of make-secrets.mjs.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { devNull, tmpdir } from "node:os";
import { join } from "node:path";
import { parseAllDocuments } from "yaml";
import { cleanEnv, ROOT } from "../support/product.mjs";

export const OVERLAYS = readdirSync(join(ROOT, "deploy/overlays"));
export const MAKE_SECRETS = [process.execPath, join(ROOT, "deploy/make-secrets.mjs")];

/** With `storeUrl`, the overlay's one line is changed as the docs say. */
export function render(overlay, { storeUrl } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "regrow-deploy-"));
  try {
    for (const part of ["base", "components", "overlays"]) {
      cpSync(join(ROOT, "deploy", part), join(folder, part), { recursive: true });
    }
    const path = join(folder, "overlays", overlay);
    if (storeUrl) {
      const file = join(path, "kustomization.yaml");
      const text = readFileSync(file, "utf8");
      const component = storeUrl.startsWith("postgres") ? "postgres" : "external-redis";
      writeFileSync(file, text.replace("components/redis", `components/${component}`));
    }
    const env = cleanEnv({ KUBECONFIG: devNull, REGROW_METADATA: storeUrl });
    const yaml = execFileSync("kubectl", ["kustomize", path], { env, encoding: "utf8" });
    const secrets = join(folder, "secrets");
    execFileSync(MAKE_SECRETS[0], [MAKE_SECRETS[1], "--dir", secrets], { env });
    return {
      objects: parseAllDocuments(yaml).map((document) => document.toJS()),
      secrets: readdirSync(secrets)
        .filter((file) => file.endsWith(".json"))
        .map((file) => JSON.parse(readFileSync(join(secrets, file), "utf8"))),
    };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
