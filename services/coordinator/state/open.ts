import { type MetadataStore, openMetadata } from "../../../packages/metadata/index.js";
import { Tls } from "../../../packages/tls/index.js";

export interface StoreOptions {
  /** A folder, or a Redis or PostgreSQL URL. */
  readonly metadata: string;
  readonly metadataCaFile?: string;
  /** Its certificate is shown to the store. */
  readonly tls?: Tls;
}

/** The authority that vouches for the store, if one is named. */
export function storeTrust({ metadataCaFile }: StoreOptions): Tls | undefined {
  return metadataCaFile ? new Tls({ caFile: metadataCaFile }) : undefined;
}

/** A caller that opens the store many times passes one `trust`, since each watches its file. */
export function openStore(
  options: StoreOptions,
  onWarning?: (text: string) => void,
  trust = storeTrust(options),
): Promise<MetadataStore> {
  const { metadata, tls } = options;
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
    tls: trust || /^\s*rediss:/i.test(metadata) ? current : undefined,
  });
}
