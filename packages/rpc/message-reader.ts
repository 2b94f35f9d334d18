/** A flag for compression, and the message's length. */
const PREFIX_BYTES = 5;

/**
 * Cuts a gRPC stream into messages, in place of grpc-js's StreamDecoder. That one keeps every piece
 * that the socket gave until the call is collected, so that each outlives V8's cheap collections.
 * This one copies each piece as it comes, while it is in cache.
 */
export class MessageReader {
  readonly #maxBytes: number;
  readonly #prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  #target = this.#prefix;
  #filled = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The messages that `piece` completes, each with its prefix. Throws on one that is too long. */
  write(piece: Buffer): Buffer[] {
    const messages: Buffer[] = [];
    for (let at = 0; at < piece.length; ) {
      const taken = piece.copy(this.#target, this.#filled, at);
      at += taken;
      this.#filled += taken;
      if (this.#filled === PREFIX_BYTES && this.#target === this.#prefix) this.#beginMessage();
      if (this.#filled < this.#target.length) continue;
      messages.push(this.#target);
      this.#target = this.#prefix;
      this.#filled = 0;
    }
    return messages;
  }

  #beginMessage(): void {
    const length = this.#prefix.readUInt32BE(1);
    if (length > this.#maxBytes)
      throw new Error(`Received message larger than max (${length} vs ${this.#maxBytes})`);
    this.#target = Buffer.allocUnsafe(PREFIX_BYTES + length);
    this.#prefix.copy(this.#target);
  }
}
