import type { Effect } from '../../api/scheduler/request-queue.js';

/** Attached to a settle under the Redis scheduler, it adds `value` to a list exactly when that commit is made. */
export class RedisPush implements Effect {
  readonly kind = 'redisPush';

  constructor(
    readonly key: string,
    readonly value: string | Buffer,
  ) {}
}

/** Attached to a commit, it ends a claim on messages with it. If the claim has lapsed, the commit is refused. */
export class ClaimEnd implements Effect {
  readonly kind = 'redisClaimEnd';

  constructor(
    readonly claims: string,
    readonly id: string,
  ) {}
}

export const EFFECT_KINDS: readonly (RedisPush | ClaimEnd)['kind'][] = ['redisPush', 'redisClaimEnd'];

export const isPush = (effect: Effect): effect is RedisPush => effect.kind === 'redisPush';
export const isClaimEnd = (effect: Effect): effect is ClaimEnd => effect.kind === 'redisClaimEnd';
