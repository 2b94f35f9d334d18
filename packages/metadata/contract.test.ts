import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe } from "vitest";
import { contract } from "./testing/contract.mjs";

describe("the contract on LMDB", () => {
  contract(async () => {
    const url = mkdtempSync(join(tmpdir(), "regrow-metadata-"));
    return { url, stop: () => rmSync(url, { recursive: true }) };
  });
});
