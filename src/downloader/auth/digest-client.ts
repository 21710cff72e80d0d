// Decides which Authorization header a request with credentials is sent with, and what follows from a 401.
//
// Credentials reach this file as a Basic header. That header is sent as it is until the origin has asked for Digest.
// From then on it is replaced by an answer to the origin's latest challenge, so a page needs only one request.
//
// A request that receives a challenge is queued again, and carries the challenge in `meta.authRetry`, since another
// worker may send it. Many servers refuse a correct answer if other requests have used or replaced its nonce meanwhile,
// and do not say so. Each further challenge therefore isolates the request more:
//
//   challenge 1   the nonce is shared with the other requests at once
//   challenge 2   the nonce is kept from the others until this request has used it
//   challenge 3   the host's concurrency drops to 1
//   challenge 5   the credentials count as refused, unless the server says that the nonce was stale
//
// A refusal that no other request can have caused ends this sooner.
import type { CrawlerContext } from '../../api/context.js';
import { LruCache } from '../../base/lru-cache.js';
import { WarnOnce } from '../../base/warn-once.js';
import { unescapeBytes, utf8Bytes } from '../../http/encoding/percent.js';
import { challengesOf, parseAuthParameters } from '../../http/headers/www-authenticate.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { DigestRealm } from './digest-realm.js';
import { chooseDigestChallenge, digestAuthorization, type Credentials, type DigestChallenge } from './digest.js';

const CHALLENGES_UNTIL_OWN_NONCE = 2;
const CHALLENGES_UNTIL_ALONE = 3;
const CHALLENGES_UNTIL_REFUSED = 5;
/** Ends the exchange with a server that calls every nonce stale. */
const MAX_CHALLENGES = 10;
/** A challenge that has waited longer in the queue may have expired, so the realm's shared one is answered instead. */
const OWN_CHALLENGE_LIFETIME_MS = 10_000;
const MAX_REMEMBERED = 10_000;

/** What a request that is sent again after a 401 has in `meta.authRetry`. */
export interface AuthRetry {
  readonly origin: string;
  /** The challenge to answer. It is missing if the page has asked for Basic. */
  readonly challenge?: DigestChallenge;
  /** How many challenges the request has received. */
  readonly count: number;
  /** When the last one arrived, in milliseconds since 1970. */
  readonly time: number;
}

/** How one attempt at a request is authenticated. */
export interface AuthAttempt {
  /** The request's credentials, as a Basic header. */
  readonly basic: string;
  /** The Authorization header to send, or `null` for none. */
  readonly header: string | null;
  /** The challenge that `header` answers, if any. */
  readonly answered?: DigestChallenge;
  readonly retry: AuthRetry | undefined;
}

/** The Digest authentication of one process. */
export class DigestClient {
  private readonly realms = new LruCache<string, DigestRealm>(MAX_REMEMBERED);
  /** What was last asked for in each folder, and the last realm of each origin for its other folders. */
  private readonly demands = new LruCache<string, DigestRealm | 'basic'>(MAX_REMEMBERED);
  private readonly warnings = new WarnOnce((message) => this.crawler.logger.warn(message));
  private readonly notices = new WarnOnce((message) => this.crawler.logger.info(message));
  private readonly allowsBasic: boolean;

  constructor(private readonly crawler: CrawlerContext) {
    this.allowsBasic = !crawler.settings.get('HTTPAUTH_DIGEST_ONLY');
  }

  /** Returns how to authenticate a request whose credentials are in the header `basic`. */
  begin(request: Request, basic: string): AuthAttempt {
    const { address, meta } = request;
    const given = meta.authRetry as AuthRetry | undefined;
    const retry = given?.origin === address.origin ? given : undefined;
    // The request's redirects and the spider's copies of its `meta` must begin anew.
    if (given) delete meta.authRetry;
    if (retry) this.remember(request, retry.challenge);

    const realm = this.demands.get(address.folder) ?? this.demands.get(address.origin) ?? 'basic';
    if (realm === 'basic') return { basic, retry, header: this.allowsBasic ? basic : null };
    const isOwnRecent = retry !== undefined && Date.now() - retry.time < OWN_CHALLENGE_LIFETIME_MS;
    const answered = isOwnRecent ? retry.challenge : (realm.shared ?? retry?.challenge);
    // This process has no nonce yet, and gets one by asking without credentials.
    if (!answered) return { basic, retry, header: null };
    const use = realm.use(answered, answered === retry?.challenge);
    const header = digestAuthorization(request, answered, this.credentialsIn(basic, request), use);
    return { basic, retry, header, answered };
  }

  /** Learns from the response to an attempt. Returns the request's `meta.authRetry` if it should be sent again. */
  async end(request: Request, attempt: AuthAttempt, response: Response): Promise<AuthRetry | undefined> {
    if (response.status !== 401) {
      this.recordAcceptance(request, attempt, response);
      return undefined;
    }
    const { origin } = request.address;
    const count = (attempt.retry?.count ?? 0) + 1;
    const offers = challengesOf(response.headers);
    const challenge = chooseDigestChallenge(offers);
    if (!challenge) {
      const schemes = offers.map(({ scheme }) => scheme);
      const retriesAsBasic = this.shouldSendBasic(request, attempt, schemes) && count < MAX_CHALLENGES;
      return retriesAsBasic ? { origin, count, time: Date.now() } : undefined;
    }

    const realm = this.realmOf(request, challenge);
    const isRefused = this.isFinalRefusal(realm, attempt, challenge, count);
    this.remember(request, challenge);
    realm.receive(challenge);
    if (isRefused || count !== CHALLENGES_UNTIL_OWN_NONCE) realm.shared = challenge;
    if (isRefused) {
      await this.giveUp(request, attempt, challenge, count);
      return undefined;
    }
    if (count === CHALLENGES_UNTIL_ALONE) await this.sendOneAtATime(request);
    return { origin, challenge, count, time: Date.now() };
  }

  private recordAcceptance(request: Request, { answered, basic, retry }: AuthAttempt, response: Response): void {
    if (!answered) return;
    const realm = this.realmOf(request, answered);
    realm.verdicts.set(basic, 'accepted');
    // No other process uses a nonce that was kept for this request, so this process may go on with it.
    if (retry?.count === CHALLENGES_UNTIL_OWN_NONCE) realm.shared = answered;
    const info = response.headers.get('Authentication-Info');
    const nonce = info === null ? undefined : parseAuthParameters(info).get('nextnonce');
    if (nonce !== undefined) realm.shared = { ...answered, nonce };
  }

  /** Decides on a 401 without a Digest challenge that can be answered. `schemes` are those that it offers. */
  private shouldSendBasic(request: Request, { basic, header }: AuthAttempt, schemes: readonly string[]): boolean {
    const { origin } = request.address;
    if (schemes.includes('digest')) {
      // The origin counts as asking for Digest all the same, so that it is not sent the password again.
      if (!this.demands.get(origin)) this.demands.set(origin, new DigestRealm());
      this.warnings.warn(
        `${origin} asks for a kind of Digest authentication that tscrapy cannot answer. It needs a nonce, the algorithm MD5, SHA-256 or SHA-512-256, and the qop auth or auth-int or none.`,
      );
      return false;
    }
    if (!schemes.includes('basic') || header === basic) return false;
    if (!this.allowsBasic) {
      this.warnings.warn(`${origin} asks for Basic authentication, which HTTPAUTH_DIGEST_ONLY forbids.`);
    }
    return this.allowsBasic;
  }

  private isFinalRefusal(realm: DigestRealm, attempt: AuthAttempt, challenge: DigestChallenge, count: number): boolean {
    const { answered, basic, retry } = attempt;
    if (count >= MAX_CHALLENGES) return true;
    if (challenge.isStale || answered?.realm !== challenge.realm) return false;
    const verdict = realm.verdicts.get(basic);
    if (verdict === 'refused' || count >= CHALLENGES_UNTIL_REFUSED) return true;
    // Credentials that have worked get another chance, since this process cannot see the requests of other workers.
    const hasHadChances = verdict !== 'accepted' || count >= CHALLENGES_UNTIL_ALONE;
    return hasHadChances && retry !== undefined && realm.wasAnsweredAlone(answered);
  }

  private async sendOneAtATime({ slot }: Request): Promise<void> {
    this.notices.warn(`${slot} keeps refusing Digest answers, and is sent one request at a time in case that helps.`);
    await this.crawler.hosts.setConcurrency(slot, 1);
  }

  private async giveUp(
    request: Request,
    attempt: AuthAttempt,
    challenge: DigestChallenge,
    count: number,
  ): Promise<void> {
    const { hosts, settings, stats } = this.crawler;
    const realm = this.realmOf(request, challenge);
    // Credentials that have worked elsewhere in the realm only lack the right to this page.
    const hasWorked = realm.verdicts.get(attempt.basic) === 'accepted';
    if (!hasWorked && !challenge.isStale) realm.verdicts.set(attempt.basic, 'refused');
    stats.incValue('httpauth/digest_refused_count');
    let advice = hasWorked
      ? 'Other pages accept them, so this user may lack access.'
      : 'Check the user name and the password.';
    if (challenge.isStale) advice = 'It calls every nonce stale. A shorter DOWNLOAD_DELAY may help.';
    this.warnings.warn(
      `The server has refused the Digest credentials for ${request.toString()} (realm "${challenge.realm}"). ${advice}`,
      `${request.address.origin} ${challenge.realm} ${advice}`,
    );
    // The lower concurrency has not helped, so the host gets its own back.
    if (count > CHALLENGES_UNTIL_ALONE) {
      const ownConcurrency = settings.get('DOWNLOAD_SLOTS')[request.slot]?.concurrency;
      await hosts.setConcurrency(request.slot, ownConcurrency ?? settings.get('CONCURRENT_REQUESTS_PER_DOMAIN'));
    }
  }

  /** Records what a page has asked for: an answer to `challenge`, or else Basic. */
  private remember(request: Request, challenge: DigestChallenge | undefined): void {
    const { folder, origin } = request.address;
    const demand = challenge ? this.realmOf(request, challenge) : 'basic';
    this.demands.set(folder, demand);
    if (challenge) this.demands.set(origin, demand);
  }

  private realmOf({ address }: Request, { realm }: DigestChallenge): DigestRealm {
    const key = `${address.origin} ${realm}`;
    return this.realms.get(key) ?? this.realms.set(key, new DigestRealm());
  }

  /** A Basic header does not show where a user name with a colon ends, so the names that are known are tried first. */
  private credentialsIn(basic: string, { url }: Request): Credentials {
    const { settings, spider } = this.crawler;
    const pair = Buffer.from(basic.slice('Basic '.length), 'base64').toString('latin1');
    const spiderUser = String(spider.httpUser ?? settings.get('HTTPAUTH_USER') ?? '');
    const knownUsers = [unescapeBytes(new URL(url).username), utf8Bytes(spiderUser)];
    const user = knownUsers.find((name) => pair.startsWith(`${name}:`)) ?? pair.split(':', 1)[0]!;
    return { user, password: pair.slice(user.length + 1) };
  }
}
