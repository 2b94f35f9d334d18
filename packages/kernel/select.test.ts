import { describe, expect, onTestFinished, test, vi } from "vitest";
import { availableKernels } from "./index.js";

async function freshKernelModule(forced) {
  vi.resetModules();
  vi.stubEnv("REGROW_KERNEL", forced);
  onTestFinished(() => vi.unstubAllEnvs());
  return await import("./index.js");
}

describe("REGROW_KERNEL", () => {
  test("unset, leaves the fastest native path active", async () => {
    const { activeKernel, whyNotNative } = await freshKernelModule(undefined);
    expect(activeKernel().name).toBe(availableKernels()[0].name);
    expect(whyNotNative()).toBeUndefined();
  });

  test.each(availableKernels())("forces $name", async ({ name }) => {
    const { activeKernel, whyNotNative } = await freshKernelModule(name);
    expect(activeKernel().name).toBe(name);
    expect(whyNotNative()).toBe(name === "portable" ? "REGROW_KERNEL is portable" : undefined);
  });

  test("naming a path that the CPU lacks is an error that lists the choices", async () => {
    const { activeKernel } = await freshKernelModule(process.arch === "x64" ? "neon" : "avx2");
    expect(activeKernel).toThrow(/this CPU has no such path; choose from .*plain-c, portable/);
  });
});
