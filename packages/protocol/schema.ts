/** Loads proto/, and gives its messages the generated types. */

import { join } from "node:path";
import { Root, type Service, type Type } from "protobufjs";
import { packageRoot } from "../package-root/index.js";

const root = new Root();
root.resolvePath = (_origin, target) => join(packageRoot(), "proto", target);
root.loadSync(["cluster", "objects", "relay", "storage"].map((name) => `regrow/v1/${name}.proto`));
root.resolveAll();

/** As scripts/generate-types.mjs is told to assume. */
const CONVERSION = { longs: Number, enums: String, defaults: true };

export interface MessageCodec<T> {
  encode(message: Partial<T>): Buffer;
  /** Its `bytes` fields are views of the argument. */
  decode(bytes: Uint8Array): T;
  /** The message with every other field at its default. */
  create(fields: Partial<T>): T;
}

export function codecOf<T>(type: Type): MessageCodec<T> {
  return {
    encode: (message) => type.encode(type.fromObject(message)).finish() as Buffer,
    decode: (bytes) => type.toObject(type.decode(bytes), CONVERSION) as T,
    create: (fields) => type.toObject(type.fromObject(fields), CONVERSION) as T,
  };
}

export function messageCodec<T>(name: string): MessageCodec<T> {
  return codecOf(root.lookupType(`regrow.v1.${name}`));
}

export function serviceSchema(name: string): Service {
  return root.lookupService(`regrow.v1.${name}`);
}
