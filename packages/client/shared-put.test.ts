import { expect, it, vi } from "vitest";
import { childController } from "../cancellation/index.js";
import { PutBatcher } from "./put-batcher.js";
import { putAsPack } from "./shared-put.js";
import { Upload } from "./upload.js";

it("does not go on trying to commit a put that has been cancelled", async () => {
  vi.spyOn(Upload.prototype, "store").mockResolvedValue({ commit: {} });
  const [cancel, commits] = [new AbortController(), []];
  const session = {
    run: (_, work) => work({ signal: childController().signal, end() {} }),
    /** The first call would be tried again for as long as its signal allows. */
    call(_, { members }, { signal }) {
      if (commits.push(members.map(({ key }) => key)) > 1) return { modifiedAtMs: [1] };
      setImmediate(() => cancel.abort());
      return new Promise((_, reject) => signal.addEventListener("abort", reject));
    },
  };
  const batcher = new PutBatcher();
  const put = (key, { signal }) =>
    batcher.add(
      "",
      { key, data: Buffer.of(1), attributes: null, signal, onStored() {} },
      { together: (puts) => putAsPack(session, "b", puts) },
    );
  const outcomes = await Promise.allSettled([put("a", cancel), put("b", new AbortController())]);
  expect(outcomes).toMatchObject([{ reason: { code: "CANCELLED" } }, { value: { key: "b" } }]);
  expect(commits).toEqual([["a", "b"], ["b"]]);
});
