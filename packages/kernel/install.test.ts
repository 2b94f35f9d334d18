import { spawnSync } from "node:child_process";
import {
  cpSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { addonFile } from "../addon/index.js";
import { packageRoot } from "../package-root/index.js";
import { availableKernels } from "./index.js";
import { chooseKernel, probeAddon } from "./select.js";

/** What the install script needs, in a folder of its own. */
function copyPackage() {
  const root = mkdtempSync(join(tmpdir(), "regrow-install-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  for (const path of [
    "scripts/build-native.mjs",
    "packages/addon/native",
    "packages/kernel/native",
  ]) {
    cpSync(join(packageRoot(), path), join(root, path), { recursive: true });
  }
  symlinkSync(join(packageRoot(), "node_modules"), join(root, "node_modules"));
  return {
    root,
    library: join(root, relative(packageRoot(), addonFile("kernel"))),
    install: (env) =>
      spawnSync(process.execPath, [join(root, "scripts/build-native.mjs")], {
        env: { ...process.env, ...env },
        encoding: "utf8",
      }),
    edit(name, from, to) {
      const file = join(root, "packages/kernel/native", name);
      writeFileSync(file, readFileSync(file, "utf8").replace(from, to));
    },
  };
}

describe("the install", () => {
  test("succeeds without a compiler, on the portable kernel, and says so", () => {
    const { root, library, install } = copyPackage();
    const { status, stderr } = install({ PATH: root, CC: "" });
    expect(status).toBe(0);
    expect(stderr).toMatch(/no C compiler was found.*portable kernel will be used/s);
    const probe = probeAddon(library);
    expect(probe.problem).toMatch(/not built/);
    expect(chooseKernel(() => probe, undefined).name).toBe("portable");
    expect(() => chooseKernel(() => probe, "plain-c")).toThrow(/not built/);
  });

  test("builds once, again when a source changes, and keeps no library if that fails", () => {
    const { root, library, install, edit } = copyPackage();
    expect(install().stderr).toMatch(/built the native kernel/);
    const { ino } = statSync(library);
    expect(install().stderr).toBe("");
    expect(statSync(library).ino).toBe(ino);
    edit("core.h", "#define", "#error");
    const { status, stderr } = install();
    expect(status).toBe(0);
    expect(stderr).toMatch(/failed.*portable kernel will be used/s);
    expect(readdirSync(join(root, "build"))).toEqual([]);
  });
});

test("a library that cannot load leaves the portable kernel, with the reason", () => {
  const file = join(copyPackage().root, "damaged.node");
  writeFileSync(file, "not a library");
  const probe = probeAddon(file);
  expect(probe.problem).toContain("damaged.node");
  expect(chooseKernel(() => probe, undefined).name).toBe("portable");
});

test("a path that multiplies wrongly fails the self-test, is not used, and says so", () => {
  const { library, install, edit } = copyPackage();
  edit("path-plain-c.c", "[coefficient]", "[coefficient == 200 ? 201 : coefficient]");
  install();
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const probe = probeAddon(library);
  expect(warn).toHaveBeenCalledWith(expect.stringContaining("self-test failed on plain-c"));
  const names = (kernels) => kernels.map(({ name }) => name);
  expect(names(probe.kernels)).toEqual(names(availableKernels()).slice(0, -2));
  expect(() => chooseKernel(() => probe, "plain-c")).toThrow(/failed its self-test/);
});
