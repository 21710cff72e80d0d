// Decides whose fault a failed download is: the page's, the host's or this worker's. See sep/011-failure.md.
//
// A probe is a GET request that has worked before, and is sent again to test a host. A failure on a host that has
// served the crawl before is held, with its errback not run and its retry not spent, until one of these happens:
// - a request that this worker sends to the host later works, so the failure is the page's;
// - the failures in a row reach HOST_OUTAGE_THRESHOLD, and a probe decides; or
// - no more requests for the host are coming. A retry then proceeds, and a final failure is first checked by a probe,
//   unless the crawl has retries off and nothing left in its queue.
// Hosts that have never answered cannot be probed. Their failures only cause a check of this worker's own network.
// The exception is a host that blocks many pages in session after session, which is probed with one of those pages.
//
// If the fault is the host's, the host has an outage: `HostOutages` pauses it and probes it until it is back. If the
// fault is the worker's (its proxy, network or sockets), `WorkerBackoff` keeps the worker from taking requests. In both
// cases the failed request is made again later. A false alarm is a probe that finds the host up, and each one doubles
// that host's threshold.
import { isFailureStatus } from '../../api/describe-failure.js';
import type { HealthUpdate } from '../../api/scheduler/host-health.js';
import type { LeaseBatch } from '../../api/scheduler/request-queue.js';
import { LruCache } from '../../base/lru-cache.js';
import { BlockedError } from '../../http/errors.js';
import { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import { isPinned } from '../../http/session-meta.js';
import { HttpErrorMiddleware } from '../../scraper/middlewares/http-error.js';
import type { Attempt } from '../attempt.js';
import type { EngineContext } from '../engine-context.js';
import type { Sender } from '../sender.js';
import type { TaskLocator } from '../task/task-locator.js';
import { FailureStreak, FalseAlarms, type FaultSource, type HeldFailure } from './failure-streak.js';
import { HostOutages, type OutageListener } from './host-outages.js';
import { fateOfUnsentRequests } from './messages.js';
import { NetworkCheck } from './network-check.js';
import { Probes, sharesRoute } from './probes.js';
import { RefusingHosts } from './refusing-hosts.js';
import { handlingOf, lacksSession, takesPartInOutages, showsHostIsUp, symptomOf, type Symptom } from './symptoms.js';
import { WorkerBackoff } from './worker-backoff.js';

/** A request that has met this many outages may be what causes them, and then fails as any other does. */
const MAX_OUTAGES_PER_REQUEST = 10;
/** A held failure waits at least this long for another request to its host, unless the queue is empty. */
const MIN_HOLD_MS = 2000;
const REVIEW_INTERVAL_MS = 25;
/** The close reason of a stored crawl whose logins have failed for longer than `HOST_OUTAGE_TIMEOUT`. */
const SESSION_OUTAGE = 'session_outage';

/** What this worker knows of a host that has failed lately. */
class HostState {
  readonly streak = new FailureStreak();
  readonly falseAlarms = new FalseAlarms();
  /**
   * When the host's last outage ended. A request that was sent before then and fails later has failed because of it.
   */
  outageEndedAt = -Infinity;
  lastFailedUrl: string | undefined;
  /** The pages that have been blocked while the host has never served one, up to `HOST_OUTAGE_THRESHOLD` of them. */
  readonly blockedUrls = new Set<string>();
}

/** Watches all download attempts of this worker, and attributes each failure. */
export class OutageDetector implements OutageListener {
  private readonly isEnabled: boolean;
  private readonly probes: Probes;
  private readonly hostOutages: HostOutages;
  private readonly backoff: WorkerBackoff;
  private readonly network: NetworkCheck;
  private readonly refusingHosts: RefusingHosts;
  private readonly hosts = new LruCache<string, HostState>(10_000);
  /** The hosts that may have held failures. They are kept here too, since `hosts` could evict them. */
  private readonly hostsHoldingFailures = new Map<string, HostState>();
  private isQueueEmpty = false;
  private hasGivenUpOnLogins = false;
  private reviewTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly context: EngineContext,
    private readonly sender: Sender,
    taskLocator: TaskLocator,
  ) {
    this.isEnabled = context.crawler.settings.get('HOST_OUTAGE_TIMEOUT') > 0 && context.store.tracksHealth;
    this.probes = new Probes(context, sender, taskLocator);
    this.hostOutages = new HostOutages(context, this.probes, this);
    this.backoff = new WorkerBackoff(context, this.probes);
    this.network = new NetworkCheck(context, this.probes, this.backoff);
    this.refusingHosts = new RefusingHosts(context);
  }

  /** How many leases may start. It is limited while this worker backs off. */
  get allowedStarts(): number {
    return this.network.blocksStarts ? 0 : this.backoff.allowedStarts;
  }

  /** Called with each answer of the queue, once its leases have started. */
  onBatch({ leases, queued, outages, finished }: LeaseBatch): void {
    if (!this.isEnabled) return;
    this.isQueueEmpty = queued === 0;
    if (finished) this.refusingHosts.report();
    if (leases.length > 0) this.backoff.onRequestStarted();
    for (const host of outages?.probesDue ?? []) this.hostOutages.watch(host);
    this.review();
  }

  /**
   * Says whose fault an attempt's failure is. `page` means that the attempt's result stands, and so is also returned
   * for a success. `getOriginal` returns the request as it was before the middlewares. `waiter` is `queue` for a leased
   * request, and `caller` for a direct download.
   */
  assess(attempt: Attempt, getOriginal: () => Request, waiter: 'queue' | 'caller'): 'page' | Promise<FaultSource> {
    const { request, exchange } = attempt;
    if (lacksSession(attempt.result)) return this.giveUpOnLogins(request, attempt.result.problem, waiter);
    if (!this.isEnabled || !request.address.isWeb) return 'page';
    if (exchange instanceof Response) this.recordResponse(attempt, exchange, getOriginal);
    if (request.meta.sessionUsed !== undefined && waiter === 'queue') this.refusingHosts.recordIfServed(attempt);
    const symptom = takesPartInOutages(request) ? symptomOf(attempt) : undefined;
    if (!symptom || this.isExpected(attempt, symptom)) return 'page';
    const fault = this.assessFailure(attempt, symptom, waiter);
    return attempt.result instanceof BlockedError && waiter === 'queue' ? this.countIfPageFault(request, fault) : fault;
  }

  /** Whether a direct download must wait in `untilReachable` before it is sent. */
  mustWait(request: Request): boolean {
    return takesPartInOutages(request) && (this.backoff.isActive || this.hostOutages.isWatching(request.slot));
  }

  /** Resolves when the host may be tried again, or when the crawl has given up on it. */
  async untilReachable(host: string): Promise<'reachable' | 'abandoned'> {
    if (this.backoff.isActive) await this.backoff.nextRound();
    return this.hostOutages.untilReachable(host);
  }

  canProbe(): boolean {
    return !this.backoff.isActive;
  }

  lastFailedUrl(host: string): string | undefined {
    return this.findState(host)?.lastFailedUrl;
  }

  onDown(host: string): void {
    const state = this.stateOf(host);
    state.falseAlarms.reset();
    state.streak.end('host');
  }

  onProbeWorked(host: string, sentAt: number, wasDown: boolean): void {
    const state = this.stateOf(host);
    if (!wasDown) state.falseAlarms.add();
    state.streak.recordSuccess(sentAt);
  }

  onWorkerFault(host: string, { kind, problem }: Symptom): void {
    const isCertain = kind === 'proxy' || kind === 'exhaustion';
    this.backoff.start(problem, host, isCertain);
    this.stateOf(host).streak.end(this.backoff.hasGivenUp ? 'page' : 'worker');
  }

  onEnd(host: string, wasDown: boolean): void {
    if (wasDown) {
      const state = this.stateOf(host);
      state.outageEndedAt = performance.now();
      this.probes.renewSoon(host);
      state.streak.end('host');
      this.context.crawler.signals.emit('outageEnded', host);
    }
    this.review();
  }

  /** Counts a request that has no rotation left as blocked, unless an outage returns it to the queue. */
  private async countIfPageFault(request: Request, pendingFault: Promise<FaultSource>): Promise<FaultSource> {
    const fault = await pendingFault;
    if (fault === 'page') this.refusingHosts.recordBlocked(request.slot);
    return fault;
  }

  /**
   * Marks the crawl as incomplete, since a request has waited in vain for a session. A stored crawl closes and keeps
   * its queue, unless only the place of a pinned request cannot log in.
   */
  private giveUpOnLogins(request: Request, problem: string, waiter: 'queue' | 'caller'): 'page' | Promise<FaultSource> {
    const { crawler, outcomes, store } = this.context;
    outcomes.hasGivenUp = true;
    if (waiter === 'caller' || isPinned(request.meta)) return 'page';
    if (!this.hasGivenUpOnLogins) {
      crawler.logger.error(
        `Gave up on ${request.toString()}: ${problem}. The requests ${fateOfUnsentRequests(store)}.`,
      );
    }
    this.hasGivenUpOnLogins = true;
    if (!store.isDurable) return 'page';
    crawler.engine.close(SESSION_OUTAGE);
    return Promise.resolve('worker');
  }

  /**
   * Gives a host that has never served a page a probe, once it has blocked `HOST_OUTAGE_THRESHOLD` pages and blocks one
   * for the second or last time. A rotation joins the end of the queue, so the host's other pages have then had their
   * chance. Returns the host's health with that probe, or `undefined` while the blocks may be the pages' own.
   */
  private adoptBlockedProbe(attempt: Attempt): Promise<HealthUpdate> | undefined {
    const { request, result } = attempt;
    const { meta } = request;
    if (meta.sessionBlocked === undefined || request.method !== 'GET') return undefined;
    const { blockedUrls } = this.stateOf(request.slot);
    const threshold = this.context.crawler.settings.get('HOST_OUTAGE_THRESHOLD');
    const page = meta.sessionRestart ? request.replace({ url: meta.sessionRestart.url }) : request;
    if (blockedUrls.size < threshold) blockedUrls.add(page.url);
    const isFirstBlock = meta.sessionRotations === undefined && result instanceof Request;
    if (blockedUrls.size < threshold || isFirstBlock) return undefined;
    return this.probes.adoptBlocked(result instanceof Request ? result : page, attempt);
  }

  private recordResponse(attempt: Attempt, response: Response, getOriginal: () => Request): void {
    const { request, sentAt } = attempt;
    this.probes.recordCandidate(attempt, response, getOriginal);
    if (!isFailureStatus(response.status)) this.network.recordSuccess(sentAt);
    if (!showsHostIsUp(request, response)) return;
    this.backoff.recordSuccess(sentAt);
    this.hostOutages.recordSuccess(request.slot);
    this.findState(request.slot)?.streak.recordSuccess(sentAt);
  }

  /**
   * Whether a symptom is no failure after all: the spider has asked for that status, or a proxy pool is moving on to
   * its next proxy.
   */
  private isExpected(attempt: Attempt, symptom: Symptom): boolean {
    const { request, result } = attempt;
    if (handlingOf(attempt) === 'handled') return symptom.kind === 'proxy' || symptom.kind === 'exhaustion';
    if (!(result instanceof Response)) return false;
    return this.context.crawler.getComponent(HttpErrorMiddleware)?.isWanted(result.status, request) ?? true;
  }

  private async assessFailure(attempt: Attempt, symptom: Symptom, waiter: 'queue' | 'caller'): Promise<FaultSource> {
    const { request, sentAt, endedAt } = attempt;
    const host = request.slot;
    // What the middlewares have made of the failure: a `retry`, a `final` failure, or neither (`handled`).
    const handling = handlingOf(attempt);
    // A direct download uses its retries without being held. Only its final failure is held.
    const isHeld = handling === 'final' || (handling === 'retry' && waiter === 'queue');
    const mayRepeat = isHeld && this.mayRepeat(request, symptom);
    // A crawl in memory that has waited `HOST_OUTAGE_TIMEOUT` for its network lets its requests fail.
    if (this.backoff.hasGivenUp) return 'page';
    if (this.checkWorkerFault(attempt, symptom)) return mayRepeat ? 'worker' : 'page';

    const known = await this.context.store.updateHealth(host, { failed: true });
    const adopted = known.probes.length === 0 && waiter === 'queue' ? await this.adoptBlockedProbe(attempt) : undefined;
    const health = adopted ?? known;
    // A back-off may have begun during the call to the store.
    if (this.checkWorkerFault(attempt, symptom)) return mayRepeat ? 'worker' : 'page';
    const failure: HeldFailure = {
      failedAt: endedAt,
      isFinal: handling === 'final',
      hasCaller: waiter === 'caller',
      faultOnSuccess: 'page',
    };
    // A stored probe shows that the host has worked. For a failed robots.txt it must have the same origin and proxy.
    const hasServed = health.probes.some((probe) => !symptom.onRobotsTxt || sharesRoute(probe, request));
    if (!hasServed) {
      if (symptom.kind !== 'network' || !failure.isFinal || !mayRepeat) return 'page';
      const networkFault = this.network.hold(failure, symptom, health.hasPeers);
      this.review();
      return networkFault;
    }

    const state = this.stateOf(host);
    state.lastFailedUrl = request.url;
    // Another worker may have opened or ended the host's outage, so this worker's view is brought up to date.
    if (health.outage) this.hostOutages.watch(host);
    else this.hostOutages.refresh(host);
    const isDown = health.outage !== undefined && health.outage.state !== 'suspected';
    if (isDown || sentAt < state.outageEndedAt) return mayRepeat ? 'host' : 'page';

    state.streak.add(endedAt);
    this.hostsHoldingFailures.set(host, state);
    // If only robots.txt failed, the request was never sent, and must be made again even if the host is up.
    const faultOnSuccess = symptom.onRobotsTxt ? 'host' : 'page';
    const fault = mayRepeat ? state.streak.hold({ ...failure, faultOnSuccess }) : 'page';
    // Without its robots.txt, none of the origin's requests can be sent, so there is no streak to wait for.
    if (symptom.onRobotsTxt && mayRepeat) this.hostOutages.suspect(host, request.address.origin);
    else if (adopted || health.failures >= this.thresholdOf(state)) this.hostOutages.suspect(host);
    this.review();
    return fault;
  }

  /**
   * Whether a request may be sent again after an outage. A POST that may have reached the site needs retries to be on.
   */
  private mayRepeat({ method, meta }: Request, symptom: Symptom): boolean {
    if ((meta.outageTimes ?? 0) >= MAX_OUTAGES_PER_REQUEST) return false;
    const isUnsent = symptom.onRobotsTxt || symptom.kind === 'proxy';
    const mayRetry = this.context.crawler.settings.get('RETRY_ENABLED') && !meta.dontRetry;
    return isUnsent || mayRetry || method === 'GET' || method === 'HEAD';
  }

  /** Returns whether the failure is this worker's own fault, and starts a back-off if none is under way. */
  private checkWorkerFault({ request, sentAt }: Attempt, { kind, problem }: Symptom): boolean {
    const { outcomes, store } = this.context;
    if (this.backoff.isActive || sentAt < this.backoff.endedAt) return true;
    // If a crawl with no other workers has a proxy that has never worked, it is set up wrongly, and should fail at
    // once.
    const hasWorked = store.isShared || outcomes.succeeded > 0 || outcomes.hasSucceededElsewhere;
    if (kind !== 'exhaustion' && !(kind === 'proxy' && hasWorked)) return false;
    const isCertain = true;
    this.backoff.start(problem, request.slot, isCertain);
    return true;
  }

  /**
   * Decides the held failures for which no more evidence is coming. It repeats on a timer while any failure is held.
   */
  private review(): void {
    const isReviewNeeded = this.hostsHoldingFailures.size > 0 || this.network.isHolding;
    if (!isReviewNeeded || this.context.closeSignal.aborted) return;
    for (const [host, state] of this.hostsHoldingFailures) this.reviewHost(host, state);
    this.network.review(this.isQueueEmpty, MIN_HOLD_MS);
    this.reviewTimer ??= setTimeout(() => {
      this.reviewTimer = undefined;
      this.review();
    }, REVIEW_INTERVAL_MS).unref();
  }

  private reviewHost(host: string, state: HostState): void {
    const { streak } = state;
    if (this.hostOutages.isWatching(host)) return;
    if (this.backoff.isActive) streak.end('worker');
    if (streak.length >= this.thresholdOf(state)) {
      this.hostOutages.suspect(host);
      return;
    }
    if (!streak.isHolding) {
      this.hostsHoldingFailures.delete(host);
      return;
    }
    const isOverdue = performance.now() - streak.lastFailureAt >= this.maxHoldMs(host);
    const expectsNoMoreEvidence = this.isQueueEmpty || streak.hasCaller || isOverdue;
    if (!expectsNoMoreEvidence || this.sender.permits.isBusyWith(host)) return;
    if (this.deservesEarlyProbe(state)) this.hostOutages.suspect(host);
    else streak.releaseAsPageFaults();
  }

  /** Whether failures that are fewer than the threshold, and after which no more evidence is coming, get a probe. */
  private deservesEarlyProbe({ streak, falseAlarms }: HostState): boolean {
    // A user who has turned retries off expects a crawl to end at its last failures, and not to send more requests.
    const isEndWithoutRetries =
      this.isQueueEmpty && !streak.hasCaller && !this.context.crawler.settings.get('RETRY_ENABLED');
    return !isEndWithoutRetries && streak.holdsFinalFailure && streak.length >= falseAlarms.factor;
  }

  private thresholdOf({ falseAlarms }: HostState): number {
    return this.context.crawler.settings.get('HOST_OUTAGE_THRESHOLD') * falseAlarms.factor;
  }

  /** Returns how long to wait for another request to the host. That takes longer if the host has a delay. */
  private maxHoldMs(host: string): number {
    const { settings } = this.context.crawler;
    const delaySeconds = settings.get('DOWNLOAD_SLOTS')[host]?.delay ?? settings.get('DOWNLOAD_DELAY');
    return Math.max(2 * delaySeconds * 1000, MIN_HOLD_MS);
  }

  private findState(host: string): HostState | undefined {
    return this.hostsHoldingFailures.get(host) ?? this.hosts.get(host);
  }

  private stateOf(host: string): HostState {
    return this.findState(host) ?? this.hosts.set(host, new HostState());
  }
}
