// Opens the sessions of the pool, so that each has one login over all workers.
//
// A worker claims an empty place by a compare-and-swap on its record, runs `spider.openSession`, and then marks the
// session as open. The store takes the login's cookies no later than that change, so whoever finds the session open has
// them too. The worker renews its claim while it logs in. If it dies, the claim runs out, and another worker opens a
// session with a new id and so with an empty jar.
//
// A failed login is followed by a back-off of 1 s, doubling to 60 s. It is stored with the place, where it holds for
// all workers. This worker also backs off from all places, or a wrong password would be tried once in each.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { CrawlerContext } from '../../api/context.js';
import type { SessionRecord, SessionUpdate } from '../../api/scheduler/session-store.js';
import { exponentialBackoff } from '../../base/async/backoff.js';
import { Notifier } from '../../base/async/notifier.js';
import { CloseSpider, Interrupted, toError, TscrapyError } from '../../base/errors/errors.js';
import { formatSessionId } from '../../http/cookies/session-jars.js';
import { redactAll } from '../../http/url/url.js';
import { Login } from './login.js';
import type { SessionProxies } from './session-proxies.js';
import type { SessionRecords } from './session-records.js';

const CLAIM_MS = 10_000;
const RENEW_CLAIM_MS = 2000;
const FIRST_BACKOFF_MS = 1000;
const MAX_BACKOFF_MS = 60_000;
/** If no session has ever opened, the login itself is wrong, and the crawl fails after this many rounds of it. */
const MAX_FIRST_ROUNDS = 3;
const MAX_PROBLEM_LENGTH = 500;

/** Creates sessions, runs their logins, and backs off from logins that fail. */
export class SessionOpener {
  /** Why this worker's last login failed, unless one has worked since. */
  problem: string | undefined;
  /** The sessions that this worker is logging in, by id. */
  readonly opening = new Map<string, SessionRecord>();
  /** How many times in a row this worker's logins have failed. Logins that fail together count once. */
  private failedRounds = 0;
  private backoffEndsAt = 0;
  private activeCount = 0;
  /**
   * Runs a function outside the async context of any request. A login serves all requests, so it must inherit nothing
   * from the one that happens to need it first.
   */
  private readonly runDetached = AsyncLocalStorage.snapshot();

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly records: SessionRecords,
    private readonly proxies: SessionProxies | undefined,
  ) {}

  /** Whether opening a session runs a login, and so takes time. */
  get hasLogin(): boolean {
    return this.crawler.spider.openSession !== undefined;
  }

  /** Whether this worker may start a login now. After a failure it runs one at a time. */
  get mayOpen(): boolean {
    return this.failedRounds === 0 || (this.activeCount === 0 && performance.now() >= this.backoffEndsAt);
  }

  /**
   * Opens a session in the place that `current` describes, and returns it. Returns `undefined` if another worker has
   * taken the place or the login has failed.
   */
  async open(index: number, current: SessionUpdate): Promise<SessionRecord | undefined> {
    this.activeCount += 1;
    try {
      const created = await this.records.replace(index, current, this.createRecord(index, current));
      if (!created.replaced) return undefined;
      const session = this.hasLogin ? await this.runDetached(() => this.logIn(index, created)) : created.record;
      if (session) this.crawler.stats.incValue('session/opened_count');
      return session;
    } finally {
      this.activeCount -= 1;
    }
  }

  private createRecord(index: number, { now, record: previous }: SessionUpdate): SessionRecord {
    const createdAt = Math.max(now, (previous?.createdAt ?? 0) + 1);
    const others = [...this.records.openSessions.values(), ...this.opening.values()];
    return {
      id: formatSessionId(index, createdAt),
      state: this.hasLogin ? 'opening' : 'open',
      createdAt,
      heldUntil: this.hasLogin ? now + CLAIM_MS : 0,
      proxy: this.proxies?.choose(index, previous, others),
      failedLogins: previous?.failedLogins ?? 0,
    };
  }

  private async logIn(index: number, created: SessionUpdate): Promise<SessionRecord | undefined> {
    const session = created.record!;
    this.opening.set(session.id, session);
    try {
      const outcome = new Login(this.crawler, session.id, index).run().then(() => undefined, toError);
      await this.renewClaimUntil(outcome, index, session);
      const error = await outcome;
      if (error) await this.onLoginFailed(index, session, error);
      return error ? undefined : await this.onLoginWorked(index, session);
    } finally {
      this.opening.delete(session.id);
    }
  }

  private async renewClaimUntil(outcome: Promise<unknown>, index: number, session: SessionRecord): Promise<void> {
    const notifier = new Notifier();
    let isOver = false;
    void outcome.then(() => {
      isOver = true;
      notifier.notify();
    });
    for (;;) {
      await notifier.wait(RENEW_CLAIM_MS);
      if (isOver) return;
      await this.changeClaimed(index, session, (now) => ({ heldUntil: now + CLAIM_MS }));
    }
  }

  /** Changes the record of a session that this worker is opening. Returns `undefined` if its claim was taken over. */
  private async changeClaimed(
    index: number,
    session: SessionRecord,
    changes: (now: number) => Partial<SessionRecord>,
  ): Promise<SessionRecord | undefined> {
    const current = await this.records.read(index);
    if (current.record?.id !== session.id) return undefined;
    const changed = await this.records.replace(index, current, { ...session, ...changes(current.now) });
    return changed.replaced ? changed.record : undefined;
  }

  private onLoginWorked(index: number, session: SessionRecord): Promise<SessionRecord | undefined> {
    this.failedRounds = 0;
    this.problem = undefined;
    return this.changeClaimed(index, session, () => ({ state: 'open', heldUntil: 0, failedLogins: 0 }));
  }

  private async onLoginFailed(index: number, session: SessionRecord, error: Error): Promise<void> {
    const { engine, logger, spider, stats } = this.crawler;
    if (engine.signal.aborted) throw new Interrupted();
    const isDeliberate = error instanceof CloseSpider || error instanceof Interrupted;
    // A dead proxy says nothing about the login, which is tried at once through another.
    if (isDeliberate || this.proxies?.hasBetterProxy(session)) {
      await this.changeClaimed(index, session, () => ({ state: 'closed', heldUntil: 0 }));
      if (isDeliberate) throw error;
      return;
    }

    const problem = redactAll(error.message).replace(/\.$/, '').slice(0, MAX_PROBLEM_LENGTH).toWellFormed();
    this.problem = problem;
    // A place that keeps failing beside others that work, as with one locked account, must not delay their logins.
    if (session.failedLogins === 0 || this.records.openSessions.size === 0) this.backOff();
    stats.incValue('session/failed_login_count');
    const isHopeless = !this.records.hasSeenOpenSession && this.failedRounds >= MAX_FIRST_ROUNDS;
    const backoffMs = isHopeless ? 0 : exponentialBackoff(FIRST_BACKOFF_MS, session.failedLogins, MAX_BACKOFF_MS);
    const failedLogins = session.failedLogins + 1;
    await this.changeClaimed(index, session, (now) => ({
      state: 'closed',
      heldUntil: now + backoffMs,
      failedLogins,
      problem,
    }));
    const subject = `Spider "${spider.name}": openSession`;
    if (!isHopeless) {
      logger.warn({ err: error }, `${subject} failed for session ${index}: ${problem}. It will be tried again.`);
      return;
    }
    const fate = engine.durable ? ' The requests stay queued for the next run.' : '';
    const message = `${subject} keeps failing, and no session has opened: ${problem}. Check the login.${fate}`;
    engine.fail(new TscrapyError(message, { cause: error }));
    throw new Interrupted();
  }

  private backOff(): void {
    const now = performance.now();
    if (now < this.backoffEndsAt) return;
    this.backoffEndsAt = now + exponentialBackoff(FIRST_BACKOFF_MS, this.failedRounds, MAX_BACKOFF_MS);
    this.failedRounds += 1;
  }
}
