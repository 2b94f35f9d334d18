import { asRegrowError, type ErrorCode, hasErrorCode } from "../../packages/errors/index.js";

const STATUS = {
  AccessDenied: 403,
  AccessForbidden: 403,
  AuthorizationHeaderMalformed: 400,
  AuthorizationQueryParametersError: 400,
  BadDigest: 400,
  BadRequest: 400,
  BucketAlreadyOwnedByYou: 409,
  BucketNotEmpty: 409,
  EntityTooLarge: 400,
  EntityTooSmall: 400,
  IllegalLocationConstraintException: 400,
  IncompleteBody: 400,
  IncorrectNumberOfFilesInPostRequest: 400,
  InternalError: 500,
  InvalidAccessKeyId: 403,
  InvalidArgument: 400,
  InvalidBucketName: 400,
  InvalidBucketState: 409,
  InvalidDigest: 400,
  InvalidEncryptionAlgorithmError: 400,
  InvalidPart: 400,
  InvalidPartOrder: 400,
  InvalidPolicyDocument: 400,
  InvalidRange: 416,
  InvalidRequest: 400,
  InvalidRetentionPeriod: 400,
  InvalidStorageClass: 400,
  InvalidTag: 400,
  InvalidURI: 400,
  KeyTooLongError: 400,
  MalformedPOSTRequest: 400,
  MalformedPolicy: 400,
  MalformedTrailerError: 400,
  MalformedXML: 400,
  MaxMessageLengthExceeded: 400,
  MaxPostPreDataLengthExceededError: 400,
  MetadataTooLarge: 400,
  MethodNotAllowed: 405,
  MissingContentLength: 411,
  NoSuchBucket: 404,
  NoSuchBucketPolicy: 404,
  NoSuchCORSConfiguration: 404,
  NoSuchConfiguration: 404,
  NoSuchKey: 404,
  NoSuchLifecycleConfiguration: 404,
  NoSuchObjectLockConfiguration: 404,
  NoSuchPublicAccessBlockConfiguration: 404,
  NoSuchTagSet: 404,
  NoSuchUpload: 404,
  NoSuchVersion: 404,
  NoSuchWebsiteConfiguration: 404,
  NotImplemented: 501,
  ObjectLockConfigurationNotFoundError: 404,
  OperationAborted: 409,
  OwnershipControlsNotFoundError: 404,
  PreconditionFailed: 412,
  ReplicationConfigurationNotFoundError: 404,
  RequestHeaderSectionTooLarge: 400,
  RequestTimeTooSkewed: 403,
  RequestTimeout: 400,
  ServerSideEncryptionConfigurationNotFoundError: 404,
  ServiceUnavailable: 503,
  SignatureDoesNotMatch: 403,
  SlowDown: 503,
  XAmzContentSHA256Mismatch: 400,
} as const;

export type S3Code = keyof typeof STATUS;

export class S3Error extends Error {
  override readonly name = "S3Error";
  readonly code: S3Code;
  readonly status: number;
  /** Further elements of the error's XML. */
  readonly details: Readonly<Record<string, string | number>>;

  constructor(code: S3Code, message: string, details: S3Error["details"] = {}) {
    super(message);
    this.code = code;
    this.status = STATUS[code];
    this.details = details;
  }
}

export function refuseUnless(holds: unknown, code: S3Code, message: string): asserts holds {
  if (!holds) throw new S3Error(code, message);
}

/** Runs one of the store's own checks, and gives its refusal of an argument the code that S3 has for it. */
export function refusedAs<T>(code: S3Code, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw hasErrorCode(error, "INVALID_ARGUMENT") ? new S3Error(code, error.message) : error;
  }
}

export function notImplemented(what: string): S3Error {
  return new S3Error("NotImplemented", `regrow does not implement ${what}`);
}

const FROM_REGROW: Readonly<Record<ErrorCode, S3Code>> = {
  INVALID_ARGUMENT: "InvalidArgument",
  INVALID_RANGE: "InvalidRange",
  NO_SUCH_BUCKET: "NoSuchBucket",
  NO_SUCH_KEY: "NoSuchKey",
  NO_SUCH_UPLOAD: "NoSuchUpload",
  PRECONDITION_FAILED: "PreconditionFailed",
  NOT_FOUND: "InternalError",
  BUCKET_EXISTS: "BucketAlreadyOwnedByYou",
  BUCKET_NOT_EMPTY: "BucketNotEmpty",
  CONFLICT: "OperationAborted",
  UNAUTHENTICATED: "ServiceUnavailable",
  PERMISSION_DENIED: "AccessDenied",
  NOT_ENOUGH_NODES: "ServiceUnavailable",
  DATA_UNAVAILABLE: "ServiceUnavailable",
  DAMAGED: "InternalError",
  UNSUPPORTED_FORMAT: "InternalError",
  NEEDS_RECOVERY: "ServiceUnavailable",
  UNAVAILABLE: "ServiceUnavailable",
  OVERLOADED: "SlowDown",
  TIMEOUT: "ServiceUnavailable",
  CANCELLED: "ServiceUnavailable",
  IO_ERROR: "InternalError",
  INTERNAL: "InternalError",
};

export function asS3Error(thrown: unknown): S3Error {
  if (thrown instanceof S3Error) return thrown;
  const { code, message, cause } = asRegrowError(thrown);
  // The gateway calls with its own credential, and never with the client's.
  if (code === "UNAUTHENTICATED")
    return new S3Error(
      FROM_REGROW[code],
      "the cluster refuses the gateway's own secret: see the gateway's log",
    );
  // The SDK wraps what a body throws, and the reason for an abort.
  return cause instanceof S3Error ? cause : new S3Error(FROM_REGROW[code], message);
}
