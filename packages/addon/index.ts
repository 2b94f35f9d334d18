/** Loads the Node-API addon that scripts/build-native.mjs compiles from a package's native/. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../package-root/index.js";

export function addonFile(packageName: string): string {
  return join(packageRoot(), "build", `${packageName}-${process.platform}-${process.arch}.node`);
}

/** Throws, with the reason, if the addon cannot be loaded. */
export function loadAddon<Exports>(file: string): Exports {
  if (!existsSync(file)) {
    const script = join(packageRoot(), "scripts", "build-native.mjs");
    throw new Error(`it is not built (with a C compiler installed, run: node ${script})`);
  }
  const addon = { exports: {} as Exports };
  process.dlopen(addon, file);
  return addon.exports;
}

/**
 * Returns a getter that loads the package's addon on first use. The getter gives undefined if the
 * addon cannot be loaded or REGROW_KERNEL is `portable`, and the package then does without it.
 */
export function optionalAddon<Exports>(packageName: string): () => Exports | undefined {
  const load = (): Exports | undefined => {
    if (process.env.REGROW_KERNEL === "portable") return undefined;
    try {
      return loadAddon(addonFile(packageName));
    } catch {
      return undefined;
    }
  };
  let loaded: { addon: Exports | undefined } | undefined;
  return () => {
    loaded ??= { addon: load() };
    return loaded.addon;
  };
}
