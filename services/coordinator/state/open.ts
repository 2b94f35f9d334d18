import { type MetadataStore, openMetadata } from "../../../packages/metadata/index.js";
import { Tls } from "../../../packages/tls/index.js";

export interface StoreOptions {
  /** A folder or a Redis URL. */
  readonly metadata: string;
  readonly metadataCaFile?: string;
  /** Its certificate is shown to Redis. */
  readonly tls?: Tls;
}

export function openStore(
  { metadata, metadataCaFile, tls }: StoreOptions,
  onWarning?: (text: string) => void,
): Promise<MetadataStore> {
  const trust = metadataCaFile ? new Tls({ caFile: metadataCaFile }) : undefined;
  // Each new connection reads these, and so gets the files as they are then.
  const current = {
    get ca() {
      return trust?.pems.ca;
    },
    get cert() {
      return tls?.pems.cert;
    },
    get key() {
      return tls?.pems.key;
    },
  };
  return openMetadata(metadata, {
    onWarning,
    tls: trust || metadata.startsWith("rediss:") ? current : undefined,
  });
}
