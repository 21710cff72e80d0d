import { randomBytes } from 'node:crypto';
import { LruCache } from '../../base/lru-cache.js';
import { usesSessionKey, type DigestChallenge, type NonceUse } from './digest.js';

const MAX_NONCES = 100;

interface NonceState {
  /** The highest count that is used or reserved. */
  count: number;
  /** Whether count 1 is still kept for the request that received the nonce. */
  isFirstReserved: boolean;
  /** A session key depends on the first client nonce, so that one is kept. */
  readonly firstCnonce: string;
  /** The realm's `eventCount` when this process received the nonce. */
  receivedAtEvent?: number;
}

const newCnonce = (): string => randomBytes(16).toString('hex');

/**
 * What this process knows of one realm, which is a part of a site that is protected by Digest authentication.
 *
 * No count of a nonce may be used twice, although the request that received the nonce may be sent again by another
 * worker. Count 1 is therefore kept for that request, and only one process uses the counts from 2 on.
 */
export class DigestRealm {
  /** The challenge that requests answer unless they have received one of their own. */
  shared: DigestChallenge | undefined;
  /** For the credentials that have been tried, as a Basic header, what the server has made of them. */
  readonly verdicts = new LruCache<string, 'accepted' | 'refused'>(MAX_NONCES);
  private readonly nonces = new LruCache<string, NonceState>(MAX_NONCES);
  /** How many answers have been sent and challenges received. */
  private eventCount = 0;

  /** Records a challenge that this process has received. */
  receive({ nonce }: DigestChallenge): void {
    this.eventCount += 1;
    const state = this.nonces.get(nonce) ?? this.addNonce(nonce, true);
    state.receivedAtEvent = this.eventCount;
  }

  /** Returns the next use of a challenge's nonce. `isOwn` says that the request has received this challenge itself. */
  use(challenge: DigestChallenge, isOwn: boolean): NonceUse {
    this.eventCount += 1;
    let state = this.nonces.get(challenge.nonce);
    if (!state) {
      state = this.addNonce(challenge.nonce, false);
      return { count: 1, cnonce: state.firstCnonce };
    }
    // Once a later count has gone out, a server may take count 1 for a replay.
    const takesFirst = isOwn && state.isFirstReserved;
    state.isFirstReserved = false;
    if (!takesFirst) state.count += 1;
    return { count: state.count, cnonce: usesSessionKey(challenge) ? state.firstCnonce : newCnonce() };
  }

  /** Whether nothing has happened in the realm since this process received the challenge, but for one answer to it. */
  wasAnsweredAlone({ nonce }: DigestChallenge): boolean {
    return this.nonces.get(nonce)?.receivedAtEvent === this.eventCount - 1;
  }

  private addNonce(nonce: string, isFirstReserved: boolean): NonceState {
    return this.nonces.set(nonce, { count: 1, isFirstReserved, firstCnonce: newCnonce() });
  }
}
