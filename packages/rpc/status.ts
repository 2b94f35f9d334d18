/** Carries a RegrowError over gRPC: the nearest status, and its own code in a trailer. */
import { Metadata, type ServiceError, type StatusObject, status } from "@grpc/grpc-js";
import { type ErrorCode, RegrowError } from "../errors/index.js";

const TRAILER = "regrow-error";
/** Percent-encoded, this many characters still fit in a peer's header limit. */
const MAX_DETAIL_LENGTH = 3000;

const STATUS: Readonly<Record<ErrorCode, status>> = {
  INVALID_ARGUMENT: status.INVALID_ARGUMENT,
  INVALID_RANGE: status.OUT_OF_RANGE,
  NOT_FOUND: status.NOT_FOUND,
  NO_SUCH_BUCKET: status.NOT_FOUND,
  NO_SUCH_KEY: status.NOT_FOUND,
  NO_SUCH_UPLOAD: status.NOT_FOUND,
  PRECONDITION_FAILED: status.FAILED_PRECONDITION,
  BUCKET_EXISTS: status.ALREADY_EXISTS,
  BUCKET_NOT_EMPTY: status.FAILED_PRECONDITION,
  CONFLICT: status.FAILED_PRECONDITION,
  UNAUTHENTICATED: status.UNAUTHENTICATED,
  PERMISSION_DENIED: status.PERMISSION_DENIED,
  NOT_ENOUGH_NODES: status.FAILED_PRECONDITION,
  DATA_UNAVAILABLE: status.FAILED_PRECONDITION,
  DAMAGED: status.DATA_LOSS,
  UNSUPPORTED_FORMAT: status.UNIMPLEMENTED,
  NEEDS_RECOVERY: status.FAILED_PRECONDITION,
  UNAVAILABLE: status.UNAVAILABLE,
  OVERLOADED: status.RESOURCE_EXHAUSTED,
  TIMEOUT: status.DEADLINE_EXCEEDED,
  CANCELLED: status.CANCELLED,
  IO_ERROR: status.INTERNAL,
  INTERNAL: status.INTERNAL,
};

/** What the words of OpenSSL and Node mean, for failures that no repeat will cure. */
const TLS_FAULTS: readonly (readonly [RegExp, string])[] = [
  [/ALTNAME_INVALID|does not match certificate/i, "its TLS certificate is for another name"],
  [/certificate has expired/i, "its TLS certificate has expired"],
  [/certificate is not yet valid/i, "its TLS certificate is not valid yet"],
  [
    /unable to (verify|get local issuer)|self.signed certificate|certificate signature failure/i,
    "its TLS certificate is not from the authority in --tls-ca",
  ],
  [/wrong version number|packet length too long/i, "it does not use TLS"],
];

/** Keeps both ends, since a message often quotes its input first and states the rule last. */
export function briefly(text: string): string {
  const half = MAX_DETAIL_LENGTH / 2;
  return text.length > MAX_DETAIL_LENGTH
    ? `${text.slice(0, half)}...${text.slice(3 - half)}`
    : text;
}

export function toStatus(error: RegrowError): StatusObject {
  const metadata = new Metadata();
  metadata.set(TRAILER, error.code);
  const details = briefly(error.message).toWellFormed();
  return { code: STATUS[error.code], details, metadata };
}

export function fromStatus(error: ServiceError, address: string, secure: boolean): RegrowError {
  const [code] = error.metadata?.get(TRAILER) ?? [];
  const options = { cause: error };
  if (typeof code === "string" && Object.hasOwn(STATUS, code)) {
    return new RegrowError(code as ErrorCode, error.details, options);
  }
  if (error.code === status.DEADLINE_EXCEEDED) {
    return new RegrowError("TIMEOUT", `${address} did not answer in time`, options);
  }
  if (error.code === status.UNIMPLEMENTED) {
    const text = `${address} is not the regrow service that was expected`;
    return new RegrowError("UNSUPPORTED_FORMAT", text, options);
  }
  if (error.code === status.RESOURCE_EXHAUSTED && /larger than/.test(error.details)) {
    return new RegrowError("INVALID_ARGUMENT", `a message is too large: ${error.details}`, options);
  }
  // With no trailer of ours, the transport failed, whichever status grpc-js gave that.
  const text = `cannot reach ${address} (${transportCause(error.details, secure)})`;
  return new RegrowError("UNAVAILABLE", text, options);
}

export function isTlsFault({ cause }: RegrowError): boolean {
  const error = cause as ServiceError | undefined;
  return !error?.metadata?.get(TRAILER)[0] && tlsFault(error?.details ?? "") !== undefined;
}

function tlsFault(details: string): string | undefined {
  return TLS_FAULTS.find(([words]) => words.test(details))?.[1];
}

function transportCause(details: string, secure: boolean): string {
  const dropped = /No connection established.*(Failed to connect|ECONNRESET|EPIPE|Protocol error)/;
  if (!secure && dropped.test(details)) {
    return "it closed the connection unanswered; if it uses TLS, give --tls-ca";
  }
  // These are grpc-js's words for a call that still waited when its Channel gave up.
  if (/closed before call started/.test(details)) return "no connection was made in time";
  return tlsFault(details) ?? /\bE[A-Z_]{4,}\b/.exec(details)?.[0] ?? details;
}
