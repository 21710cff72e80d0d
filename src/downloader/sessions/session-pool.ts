// Finds each request an open session. The pool has SESSION_POOL_SIZE places, which all workers share through the crawl
// store. A place gets its session when a request first needs it, and a new one when a request needs it after the last
// was retired.
//
// The place's record is read for every request. A worker that went by a copy could send requests in a session that
// another worker has retired.
//
// A request whose place has no open session opens one, or waits for the worker that does. If that takes long or logins
// fail, a request that is not pinned moves to another place. Waiting ends after HOST_OUTAGE_TIMEOUT of failed logins.
import { hash } from 'node:crypto';
import type { CrawlerContext } from '../../api/context.js';
import type { SessionRecord, SessionUpdate } from '../../api/scheduler/session-store.js';
import { sleep } from '../../base/async/abortable.js';
import { describeValue, Interrupted, TscrapyError } from '../../base/errors/errors.js';
import { parseSessionId } from '../../http/cookies/session-jars.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { isPinned } from '../../http/session-meta.js';
import { SessionOpener } from './session-opener.js';
import type { SessionProxies } from './session-proxies.js';
import { SessionRecords } from './session-records.js';

const POLL_MS = 50;
/** A request waits this long for the login of the place whose turn it is, before it tries other places. */
const SLOW_LOGIN_MS = 1000;
/** Even with a shorter `HOST_OUTAGE_TIMEOUT`, requests wait long enough for a login to be tried three times. */
const MIN_PATIENCE_MS = 5000;
/** A pinned request whose place cannot log in returns to the queue for this long at a time. */
const POSTPONE_MS = 2000;
/** The key in `failingSince` for the requests that could use any place. */
const ANY_PLACE = -1;

/** A session for a request to be sent in. */
export interface Grant {
  readonly index: number;
  readonly session: SessionRecord;
  /** `opened` if the session was opened for this request, and `awaited` if the request waited for another's login. */
  readonly origin: 'ready' | 'opened' | 'awaited';
}

/** Hands out sessions in turn, and retires them. */
export class SessionPool {
  private readonly size: number;
  private readonly records: SessionRecords;
  private readonly opener: SessionOpener;
  private turnCount = 0;
  /** Since when, by `performance.now()`, failed logins have left the requests for a place without a session. */
  private readonly failingSince = new Map<number, number>();

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly proxies: SessionProxies | undefined,
  ) {
    this.size = crawler.settings.get('SESSION_POOL_SIZE');
    this.records = new SessionRecords(crawler);
    this.opener = new SessionOpener(crawler, this.records, proxies);
  }

  /** Returns the session with this id if this worker is logging it in. */
  findOpening(id: string | undefined): SessionRecord | undefined {
    return id === undefined ? undefined : this.opener.opening.get(id);
  }

  /**
   * Returns a session for the request, or the time until which it should wait in the queue. `isQueued` is false for a
   * direct download. Throws a `DownloadError` with the code `NO_SESSION` if logins have failed for too long.
   */
  async acquire(request: Request, isQueued: boolean): Promise<Grant | { notBefore: number }> {
    const mayMove = !isPinned(request.meta);
    let index = this.placeNamedBy(request) ?? this.takeTurn();
    const waitKey = mayMove ? ANY_PLACE : index;
    let hasWaited = false;
    for (;;) {
      const current = await this.records.read(index);
      const { record, now } = current;
      if (record?.state === 'open') {
        if (this.proxies?.hasBetterProxy(record)) {
          await this.retire(index, record.id, 'its proxy has failed');
          continue;
        }
        this.failingSince.delete(waitKey);
        return { index, session: record, origin: hasWaited ? 'awaited' : 'ready' };
      }

      const isHeld = record !== undefined && now < record.heldUntil;
      if (!isHeld && this.opener.mayOpen) {
        const session = await this.openFor(request, index, current);
        hasWaited ||= this.opener.hasLogin;
        if (!session) continue;
        this.failingSince.delete(waitKey);
        return { index, session, origin: 'opened' };
      }

      const isOpening = isHeld && record.state === 'opening';
      const shouldMove = mayMove && (!isOpening || now - record.createdAt > SLOW_LOGIN_MS);
      const openIndex = shouldMove ? this.pickOpenPlace() : undefined;
      if (openIndex !== undefined) {
        index = openIndex;
        continue;
      }
      const isClosing = this.crawler.engine.status().state === 'closing';
      if (isClosing && (isQueued || !isOpening)) throw new Interrupted();
      if (!isOpening) this.checkPatience(request, waitKey, record?.problem);
      // A request that waited here would keep the requests for the other places from starting.
      if (!isOpening && !mayMove && isQueued) return { notBefore: Date.now() + POSTPONE_MS };
      await this.releaseHost(request);
      await sleep(POLL_MS, this.crawler.engine.signal);
      hasWaited = true;
      if (shouldMove) index = this.takeTurn();
    }
  }

  /** Closes the session with this id. Returns false if it was closed already, as by another request that it failed. */
  async retire(index: number, id: string, reason: string): Promise<boolean> {
    const current = await this.records.read(index);
    const { record } = current;
    if (record?.id !== id || record.state !== 'open') return false;
    const { replaced } = await this.records.replace(index, current, { ...record, state: 'closed' });
    if (!replaced) return false;
    this.crawler.stats.incValue('session/retired_count');
    this.crawler.logger.info(`Session ${index} is retired: ${reason}.`);
    return true;
  }

  private async openFor(request: Request, index: number, current: SessionUpdate): Promise<SessionRecord | undefined> {
    const { opener } = this;
    if (!opener.hasLogin) return opener.open(index, current);
    // The two start together, so that no other request finds `mayOpen` unchanged meanwhile.
    const [session] = await Promise.all([opener.open(index, current), this.releaseHost(request)]);
    return session;
  }

  /** Frees the host's slot that the request, or the page that it is made for, occupies. A login may need that slot. */
  private async releaseHost(request: Request): Promise<void> {
    const { engine } = this.crawler;
    await engine.releaseHost(engine.currentSettle(request)?.request ?? request);
  }

  /** Throws if a request should wait no longer for logins to work. A probe never waits, as another follows. */
  private checkPatience(request: Request, waitKey: number, storedProblem: string | undefined): void {
    const since = this.failingSince.get(waitKey) ?? performance.now();
    const patienceMs = Math.max(this.crawler.settings.get('HOST_OUTAGE_TIMEOUT') * 1000, MIN_PATIENCE_MS);
    if (!request.meta.isProbe) {
      this.failingSince.set(waitKey, since);
      if (performance.now() - since < patienceMs) return;
    }
    const problem = storedProblem ?? this.opener.problem ?? 'its login has not worked';
    throw new DownloadError(request, `it has no session, because openSession keeps failing: ${problem}`, {
      code: 'NO_SESSION',
    });
  }

  private takeTurn(): number {
    const index = this.turnCount % this.size;
    this.turnCount += 1;
    return index;
  }

  private pickOpenPlace(): number | undefined {
    const indexes = [...this.records.openSessions.keys()];
    return indexes[Math.floor(Math.random() * indexes.length)];
  }

  /** Returns the place that `meta.session` names: by its index, by the id of a session, or by any other text. */
  private placeNamedBy(request: Request): number | undefined {
    const name: unknown = request.meta.session;
    if (name === undefined) return undefined;
    if (typeof name === 'number' && Number.isSafeInteger(name) && name >= 0) return name % this.size;
    if (typeof name !== 'string') {
      const expected = 'a whole number from 0, a text or null';
      throw new TscrapyError(
        `The meta.session of ${request.toString()} must be ${expected}, not ${describeValue(name)}.`,
      );
    }
    const index = /^\d{1,15}$/.test(name) ? Number(name) : parseSessionId(name)?.index;
    return (index ?? hash('sha1', name, 'buffer').readUInt32BE()) % this.size;
  }
}
