/** The SDK's public types for rules. docs/rules.md explains them. */

export type RetentionMode = "governance" | "compliance";
export type Tags = Readonly<Record<string, string>>;

export interface ObjectRules {
  readonly tags?: Tags;
  /** Until then the version cannot be removed. `null` takes a retention away. */
  readonly retention?: { readonly mode: RetentionMode; readonly until: Date } | null;
  readonly legalHold?: boolean;
  /** Anyone may read it through the S3 gateway. */
  readonly publicRead?: boolean;
}

export interface BucketRules {
  /** Once it has been enabled, it cannot be "off" again. */
  readonly versioning?: "off" | "enabled" | "suspended";
  /** Turns object lock on for good. With `days` or `years`, each new version is retained so long. */
  readonly lock?: {
    readonly mode?: RetentionMode;
    readonly days?: number;
    readonly years?: number;
  } | null;
  readonly encrypt?: boolean;
  /** An S3 bucket policy, as JSON; "" is none. */
  readonly policy?: string;
  /** Anyone may list the bucket through the S3 gateway. */
  readonly publicRead?: boolean;
  readonly publicAccessBlock?: PublicAccessBlock | null;
  readonly tags?: Tags;
  readonly lifecycle?: readonly LifecycleRule[];
}

export interface PublicAccessBlock {
  readonly blockPublicAcls?: boolean;
  readonly ignorePublicAcls?: boolean;
  readonly blockPublicPolicy?: boolean;
  readonly restrictPublicBuckets?: boolean;
}

export interface LifecycleRule {
  readonly id: string;
  readonly disabled?: boolean;
  /** It concerns the objects that have the prefix and all the tags, and leastBytes <= size < belowBytes. */
  readonly prefix?: string;
  readonly tags?: Tags;
  readonly leastBytes?: number;
  readonly belowBytes?: number;
  /** When a current version expires. A date must be at midnight UTC. */
  readonly expireDays?: number;
  readonly expireAt?: Date;
  /** Remove a delete marker once it is its key's only version. */
  readonly expireMarkers?: boolean;
  /** Remove an old version so long after it was replaced, unless it is among so many of the newest. */
  readonly oldVersionDays?: number;
  readonly keptVersions?: number;
  readonly abortUploadDays?: number;
}
