import { expect, it } from "vitest";
import { Secrets } from "../credentials/index.js";
import { checkListenAddress } from "./index.js";

it("allows only loopback without a secret", () => {
  const [open, closed] = [new Secrets({}), new Secrets({ secret: "s".repeat(32) })];
  for (const address of ["127.0.0.1:1", "127.8.9.10:1", "localhost:1", "[::1]:1"])
    expect(checkListenAddress(address, open)).toBe(address);
  for (const host of ["0.0.0.0", "[::]", "0", "192.0.2.1", "127.0.0.1.test", "127.0.0.999"]) {
    expect(() => checkListenAddress(`${host}:1`, open)).toThrow("needs a cluster secret");
    expect(checkListenAddress(`${host}:1`, closed)).toBe(`${host}:1`);
  }
  expect(() => checkListenAddress(":1", open)).toThrow("use host:port");
});
