// Effects are changes in Redis that a component attaches to the request that is being processed. `RedisScheduler` makes
// them in that request's commit, the atomic step that stores its output, so they happen if and only if the commit does.

import type { Effect } from '../../api/scheduler/request-queue.js';

/**
 * A push of `value` to the Redis list `key`. Attach it with `engine.currentSettle().attach(…)`, and `RedisScheduler`
 * makes the push as part of the current request's commit, the atomic step that stores all its output. The push then
 * happens exactly once.
 */
export class RedisPush implements Effect {
  readonly kind = 'redisPush';

  constructor(
    readonly key: string,
    readonly value: string | Buffer,
  ) {}
}

/**
 * Acknowledges messages that were taken from an `Inbox`, as part of the commit that queues their requests.
 * If the claim on the messages has expired, the whole commit is refused.
 *
 * An inbox is a Redis key with messages such as start URLs. Its reader claims a batch of them, and the batch returns to
 * the key unless the claim is acknowledged in time.
 */
export class ClaimEnd implements Effect {
  readonly kind = 'redisClaimEnd';

  constructor(
    /** The key of the inbox's claims. */
    readonly claims: string,
    readonly id: string,
  ) {}
}

/** The effects that `RedisScheduler` can make part of a commit. */
export const EFFECT_KINDS: readonly (RedisPush | ClaimEnd)['kind'][] = ['redisPush', 'redisClaimEnd'];

export const isPush = (effect: Effect): effect is RedisPush => effect.kind === 'redisPush';
export const isClaimEnd = (effect: Effect): effect is ClaimEnd => effect.kind === 'redisClaimEnd';
