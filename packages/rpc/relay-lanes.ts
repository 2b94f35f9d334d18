/** The two kinds of relay stream: how each packs its calls and answers, and how many it takes. */
import type { MethodDefinition } from "@grpc/grpc-js";
import { requireArgument } from "../errors/index.js";
import type { wire } from "../protocol/index.js";
import { Batcher, MAX_BATCH_ITEMS, SMALL_BYTES } from "./batcher.js";
import { type Encoded, joined } from "./payloads.js";
import { RelayService } from "./services.js";

export type Call = wire.CallBatch["calls"][number];
export type Answer = wire.AnswerBatch["answers"][number];

export interface Packer<Item> {
  add(item: Item, bytes: number): void;
  flush(): void;
}

export interface Lane {
  readonly name: keyof typeof RelayService;
  readonly method: MethodDefinition<unknown, unknown>;
  /** Its calls are too costly to send in vain: the peer must be ready, and forsaken ones are cut off. */
  readonly costly: boolean;
  /**
   * A stream is used only while calls take less than this. Its calls queue, and all of them together
   * get no more of a busy link than one that goes alone.
   */
  readonly quickWithinMs: number;
  /** Past this many unanswered calls, further ones go by themselves, under gRPC's flow control. */
  readonly maxUnanswered: number;
  /** With this many answers still to make or to send, a server reads no more calls. */
  readonly maxOpen: number;
  packer<Item>(field: Field, send: (message: unknown, items: number) => void): Packer<Item>;
  unpack<Item>(field: Field, message: unknown): Item[];
}

const PAYLOADS = { calls: "request", answers: "response" } as const;
type Field = keyof typeof PAYLOADS;

export const SMALL_LANE: Lane = {
  name: "Calls",
  method: RelayService.Calls as Lane["method"],
  costly: false,
  quickWithinMs: Infinity,
  maxUnanswered: 512,
  maxOpen: 256,
  packer<Item>(field: Field, send: (message: unknown, items: number) => void): Packer<Item> {
    const name = PAYLOADS[field];
    return new Batcher((items) => {
      for (const item of items as Record<string, Encoded>[]) item[name] &&= joined(item[name]);
      send({ [field]: items }, items.length);
    });
  },
  unpack<Item>(field: Field, message: unknown): Item[] {
    const items = (message as Record<Field, Item[]>)[field];
    requireArgument(
      items.length <= MAX_BATCH_ITEMS,
      `a batch has at most ${MAX_BATCH_ITEMS} calls`,
    );
    const name = PAYLOADS[field];
    // The items share the message's memory, which whoever takes a large payload would release.
    for (const item of items as Record<string, Buffer>[]) {
      if (item[name].length > SMALL_BYTES) item[name] = Buffer.from(item[name]);
    }
    return items;
  },
};

export const LARGE_LANE: Lane = {
  name: "LargeCalls",
  method: RelayService.LargeCalls as Lane["method"],
  costly: true,
  quickWithinMs: 250,
  maxUnanswered: 8,
  maxOpen: 8,
  packer: (_, send) => ({ add: (item) => send(item, 1), flush() {} }),
  unpack: <Item>(_: Field, message: unknown) => [message as Item],
};
