import type { IncomingMessage } from "node:http";
import type { BlockList } from "node:net";
import { isIn } from "../../../packages/rules/index.js";

export interface Origin {
  readonly address: string;
  /** The client spoke TLS. */
  readonly secure: boolean;
}

/** Anyone can send the X-Forwarded- headers, so only what trusted proxies added to them counts. */
export function originOf({ socket, headersDistinct }: IncomingMessage, proxies: BlockList): Origin {
  const listed = (name: string): string[] =>
    headersDistinct[name]?.join(",").match(/[^,\s]+/g) ?? [];
  let address = plain(socket.remoteAddress ?? "");
  if (!isIn(proxies, address)) return { address, secure: "encrypted" in socket };
  const hops = listed("x-forwarded-for");
  while (hops.length > 0 && isIn(proxies, address)) address = plain(hops.pop() as string);
  const scheme = listed("x-forwarded-proto").at(-1)?.toLowerCase();
  return { address, secure: scheme ? scheme === "https" : "encrypted" in socket };
}

/** Without a port, and IPv4 as itself. */
function plain(address: string): string {
  return address.replace(/^\[(.*)\](:\d+)?$/, "$1").replace(/^(?:::ffff:)?([\d.]+)(:\d+)?$/i, "$1");
}
