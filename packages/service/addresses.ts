/** Where a service may listen. */
import { isIPv4 } from "node:net";
import type { Secrets } from "../credentials/index.js";
import { requireArgument } from "../errors/index.js";
import { socketPath } from "../folder-lock/index.js";
import { isAddress } from "../protocol/index.js";

const NO_IPV6 = /\b(EAFNOSUPPORT|EPROTONOSUPPORT|EADDRNOTAVAIL)\b/;

export function hostOf(address: string): string {
  return address.slice(0, address.lastIndexOf(":"));
}

export function checkListenAddress(address: string, secrets: Secrets): string {
  requireArgument(isAddress(address), `cannot listen on ${JSON.stringify(address)}: use host:port`);
  requireArgument(
    !secrets.open || isLoopback(hostOf(address)),
    `${address} is beyond loopback, so it needs a cluster secret: give --secret-file`,
  );
  return address;
}

/** `[::]` means every address of both families, which on a kernel without IPv6 is `0.0.0.0`. */
export async function withIpv4Fallback<T>(
  address: string,
  listen: (address: string) => Promise<T>,
): Promise<T> {
  try {
    return await listen(address);
  } catch (error) {
    // grpc-js gives the system's code only in its message.
    if (hostOf(address) !== "[::]" || !NO_IPV6.test((error as Error).message)) throw error;
    return listen(address.replace("[::]", "0.0.0.0"));
  }
}

function isLoopback(host: string): boolean {
  return host === "localhost" || host === "[::1]" || (isIPv4(host) && host.startsWith("127."));
}

/** Where a storage node answers its own repair agent. */
export function nodeSocketPath(directory: string): string {
  return socketPath(directory, "node.sock");
}
