/** Attached to a settle under the Redis scheduler, it adds `value` to a list exactly when that commit is made. */
export class RedisPush {
  constructor(
    readonly key: string,
    readonly value: string | Buffer,
  ) {}
}

/** Attached to a commit, it ends a claim on messages with it. If the claim has lapsed, the commit is refused. */
export class ClaimEnd {
  constructor(
    readonly claims: string,
    readonly id: string,
  ) {}
}
