/** What the URLs of all stores have in common. */
import { MetadataError } from "./store.js";

export interface Address {
  readonly host: string;
  readonly port: number;
}

const FORMS =
  "use a folder, redis://[user:password@]host:port[/db], rediss://..., " +
  "redis+sentinel://[user:password@]host:port,host:port/NAME[/db] or " +
  "postgres://[user:password@]host:port[,host:port]/database";

export function formatAddress({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalid("a percent sign must be written %25");
  }
}

/** The reason must quote no part of a URL but its scheme: in a malformed one, any part may be the password. */
export function invalid(reason: string): MetadataError {
  return new MetadataError(`invalid metadata location: ${reason}; ${FORMS}`);
}
