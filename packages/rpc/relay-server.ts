import { Metadata, type ServerDuplexStream } from "@grpc/grpc-js";
import { untilAborted } from "../cancellation/index.js";
import { asRegrowError } from "../errors/index.js";
import type { Answer, Call, Lane } from "./relay-lanes.js";
import { briefly } from "./status.js";

/** The serving end of one Relay stream. Calls that it has not read when `stopping` aborts stay so. */
export async function serveRelay(
  stream: ServerDuplexStream<unknown, unknown>,
  lane: Lane,
  messages: AsyncIterator<unknown>,
  run: (call: Call) => Promise<Buffer>,
  { signal, stopping }: { signal: AbortSignal; stopping: AbortSignal },
): Promise<void> {
  let open = 0;
  let onSent: () => void = () => {};
  const packer = lane.packer<Partial<Answer>>("answers", (message, count) =>
    stream.write(message, () => {
      open -= count;
      onSent();
    }),
  );
  const answer = (outcome: Partial<Answer>): void => {
    if (!signal.aborted)
      packer.add(outcome, (outcome.response ?? outcome.errorMessage ?? "").length);
  };
  const untilOpenAtMost = async (most: number): Promise<void> => {
    while (open > most)
      await untilAborted(new Promise<void>((resolve) => (onSent = resolve)), signal);
  };
  if (lane.costly) stream.sendMetadata(new Metadata());
  for (;;) {
    const next = await untilAborted(messages.next(), stopping).catch((error) => {
      if (!stopping.aborted) throw error;
    });
    if (!next || next.done) break;
    for (const call of lane.unpack<Call>("calls", next.value)) {
      open++;
      run(call).then(
        (response) => answer({ id: call.id, response }),
        (thrown) => {
          const { code, message } = asRegrowError(thrown);
          answer({ id: call.id, errorCode: code, errorMessage: briefly(message).toWellFormed() });
        },
      );
    }
    await untilOpenAtMost(lane.maxOpen);
  }
  await untilOpenAtMost(0);
  stream.end();
}
