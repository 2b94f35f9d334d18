/** TLS from PEM files, which are read again as they change. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import {
  type ChannelCredentials,
  experimental,
  type ServerCredentials,
  type VerifyOptions,
} from "@grpc/grpc-js";
import { RegrowError, requireArgument } from "../errors/index.js";

const RELOAD_EVERY_MS = 1000;

export interface TlsFiles {
  readonly caFile: string;
  /** A service has these two as well. */
  readonly certFile?: string;
  readonly keyFile?: string;
}

export interface Pems {
  readonly ca: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
}

interface CheckedPems {
  readonly pems: Pems;
  readonly expiries: { readonly ca: number; readonly cert: number | undefined };
}

export class Tls {
  readonly #files: TlsFiles;
  readonly #listeners = new Map<unknown, (pems: Pems) => void>();
  readonly #timer: NodeJS.Timeout;
  #current: CheckedPems;

  /** Files that stop making sense, as half-way through a renewal, leave the last good ones in use. */
  constructor(files: TlsFiles, onReload: (failure?: Error) => void = () => {}) {
    requireArgument(
      !files.certFile === !files.keyFile,
      "a TLS certificate and its key go together",
    );
    this.#files = files;
    this.#current = checked(readPems(files), files);
    let seen = this.pems;
    let complaint = "";
    const reload = (): void => {
      try {
        const pems = readPems(files);
        complaint = "";
        if (samePems(pems, seen)) return;
        seen = pems;
        this.#current = checked(pems, files);
        for (const listener of this.#listeners.values()) listener(pems);
        onReload();
      } catch (error) {
        if (complaint !== (error as Error).message) onReload(error as Error);
        complaint = (error as Error).message;
      }
    };
    this.#timer = setInterval(reload, RELOAD_EVERY_MS).unref();
  }

  get pems(): Pems {
    return this.#current.pems;
  }

  /** The soonest expiry among the certificates in use from a file. Undefined if there is no such file. */
  expiresAtMs(file: "ca" | "cert"): number | undefined {
    return this.#current.expiries[file];
  }

  /** Calls the listener now, and after each change. */
  watch(listener: (pems: Pems) => void): void {
    this.#listeners.set(listener, listener);
    listener(this.pems);
  }

  channelCredentials(verify?: VerifyOptions): ChannelCredentials {
    const provider = this.#provider();
    return experimental.createCertificateProviderChannelCredentials(
      provider,
      this.#files.certFile ? provider : null,
      verify,
    );
  }

  /** Users have no certificate, so one is asked for here and demanded of services call by call. */
  serverCredentials(): ServerCredentials {
    const provider = this.#provider();
    return experimental.createCertificateProviderServerCredentials(provider, provider, false);
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #provider(): experimental.CertificateProvider {
    const add = (key: unknown, listener: (pems: Pems) => void): void => {
      this.#listeners.set(key, listener);
      // A grpc-js server misses an update that comes at once, and then drops every connection.
      queueMicrotask(() => listener(this.pems));
    };
    const remove = (key: unknown): void => void this.#listeners.delete(key);
    return {
      addCaCertificateListener: (listener) =>
        add(listener, ({ ca }) => listener({ caCertificate: ca })),
      addIdentityCertificateListener: (listener) =>
        add(listener, ({ cert, key }) =>
          listener(cert && key ? { certificate: cert, privateKey: key } : null),
        ),
      removeCaCertificateListener: remove,
      removeIdentityCertificateListener: remove,
    };
  }
}

function readPems({ caFile, certFile, keyFile }: TlsFiles): Pems {
  const read = (path: string): Buffer => {
    try {
      return readFileSync(path);
    } catch (cause) {
      const text = `cannot read the TLS file ${path} (${(cause as NodeJS.ErrnoException).code})`;
      throw new RegrowError("IO_ERROR", text, { cause });
    }
  };
  return {
    ca: read(caFile),
    cert: certFile ? read(certFile) : undefined,
    key: keyFile ? read(keyFile) : undefined,
  };
}

function samePems(a: Pems, b: Pems): boolean {
  return (["ca", "cert", "key"] as const).every((name) => String(a[name]) === String(b[name]));
}

/** Throws for a bundle that is cut short, which Node would take for its first certificates alone. */
function expiryOf(bundle: Buffer, path: string): number {
  const text = bundle.toString();
  const starts = [...text.matchAll(/-----BEGIN (TRUSTED |X509 )?CERTIFICATE/g)].map(
    ({ index }) => index,
  );
  requireArgument(starts.length > 0, `the TLS file ${path} holds no PEM certificate`);
  const expiries = starts.map((start, i) => {
    const line = text.slice(0, start).split("\n").length;
    const { validTo } = reading(
      `the certificate at line ${line} of the TLS file ${path} is damaged`,
      () => new X509Certificate(text.slice(start, starts[i + 1])),
    );
    return Date.parse(validTo);
  });
  return Math.min(...expiries);
}

function reading<T>(fault: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new RegrowError("INVALID_ARGUMENT", `${fault}: ${(cause as Error).message}`, { cause });
  }
}

function checked(pems: Pems, { caFile, certFile = "", keyFile }: TlsFiles): CheckedPems {
  const { ca, cert, key } = pems;
  const expiries = { ca: expiryOf(ca, caFile), cert: cert && expiryOf(cert, certFile) };
  if (cert && key) {
    const secret = reading(`the TLS file ${keyFile} holds no PEM key`, () => createPrivateKey(key));
    // OpenSSL compares the two only if they are of one kind.
    requireArgument(
      new X509Certificate(cert).checkPrivateKey(secret),
      `the key in the TLS file ${keyFile} is not that of the certificate in ${certFile}`,
    );
  }
  const names = [caFile, certFile, keyFile].filter(Boolean).join(", ");
  reading(`the TLS files ${names} cannot be used`, () => createSecureContext(pems));
  return { pems, expiries };
}
