/** PEM text, not file names. */
export interface MetadataTls {
  readonly ca?: string | Buffer;
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
}

export interface MetadataOptions {
  /** For `rediss://`. With `redis+sentinel://` and `postgres://` it turns TLS on, to every server. */
  readonly tls?: MetadataTls;
  /** Hears of lost connections and lost writes. */
  readonly onWarning?: (message: string) => void;
  /** The deadline of each call to a server, reconnects and failovers included. */
  readonly timeoutMs?: number;
}
