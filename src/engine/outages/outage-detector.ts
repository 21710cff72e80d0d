// Decides whose fault a failed download is: the page's, the host's or this worker's. See sep/011-failure.md.
//
// A failure on a host that has served the crawl is held, with its errback not run and its retry not spent, until:
// - a request that this worker sends to the host later works, so the failure is the page's;
// - the failures in a row reach HOST_OUTAGE_THRESHOLD, and a probe decides; or
// - the host has nothing more to be sent. A retry then goes on, and a final failure is worth a probe.
// Failures of hosts that have never answered form one more streak, which tests only the worker's own network.
import { isFailureStatus } from '../../api/describe-failure.js';
import type { LeaseBatch } from '../../api/scheduler/request-queue.js';
import { LruCache } from '../../base/lru-cache.js';
import type { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import { HttpErrorMiddleware } from '../../scraper/middlewares/http-error.js';
import type { Attempt } from '../attempt.js';
import type { EngineContext } from '../engine-context.js';
import type { Sender } from '../sender.js';
import type { TaskContext } from '../task/task-locator.js';
import { FailureStreak, FalseAlarms, type Blame, type HeldFailure } from './failure-streak.js';
import { HostOutages, type OutageListener } from './host-outages.js';
import { NetworkCheck } from './network-check.js';
import { Probes, sharesRoute } from './probes.js';
import { handlingOf, isWatched, showsHostIsUp, symptomOf, type Symptom } from './symptoms.js';
import { WorkerBackoff } from './worker-backoff.js';

/** A request that has met this many outages may be what causes them, and then fails as any other does. */
const MAX_OUTAGES_PER_REQUEST = 10;
/** Held failures wait at least this long for another request to their host. */
const MIN_PATIENCE_MS = 2000;
const REVIEW_EVERY_MS = 25;

/** What this worker knows of a host that has failed lately. */
class HostState {
  readonly streak = new FailureStreak();
  readonly falseAlarms = new FalseAlarms();
  /** A request that was sent before this time and fails later has failed for that outage. */
  outageEndedAt = -Infinity;
  lastFailedUrl: string | undefined;
}

export class OutageDetector implements OutageListener {
  private readonly isEnabled: boolean;
  private readonly probes: Probes;
  private readonly hostOutages: HostOutages;
  private readonly backoff: WorkerBackoff;
  private readonly network: NetworkCheck;
  private readonly hosts = new LruCache<string, HostState>(10_000);
  /** The hosts that may hold failures. The cache above could forget them. */
  private readonly holding = new Map<string, HostState>();
  private isQueueEmpty = false;
  private reviewTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly parts: EngineContext,
    private readonly sender: Sender,
    context: TaskContext,
  ) {
    this.isEnabled =
      parts.crawler.settings.get('HOST_OUTAGE_TIMEOUT') > 0 && parts.scheduler.updateHealth !== undefined;
    this.probes = new Probes(parts, sender, context);
    this.hostOutages = new HostOutages(parts, this.probes, this);
    this.backoff = new WorkerBackoff(parts, this.probes);
    this.network = new NetworkCheck(parts, this.probes, this.backoff);
  }

  /** How many leases may start. It is limited while this worker backs off. */
  get allowedStarts(): number {
    return this.network.blocksStarts ? 0 : this.backoff.allowedStarts;
  }

  /** Takes in what the store has said, once the batch's leases have started. */
  noteBatch({ leases, queued, outages }: LeaseBatch): void {
    if (!this.isEnabled) return;
    this.isQueueEmpty = queued === 0;
    if (leases.length > 0) this.backoff.noteStart();
    for (const host of outages?.probesDue ?? []) this.hostOutages.watch(host);
    this.review();
  }

  /**
   * Says whose fault an attempt's failure is. An attempt that has not failed is the `page`'s.
   * `original` returns the request as it was before the middlewares, and `waiter` says who waits for the result.
   */
  assess(attempt: Attempt, original: () => Request, waiter: 'queue' | 'caller'): 'page' | Promise<Blame> {
    const { request, exchange } = attempt;
    if (!this.isEnabled || !request.address.isWeb) return 'page';
    if (exchange instanceof Response) this.noteResponse(attempt, exchange, original);
    const symptom = isWatched(request) ? symptomOf(attempt) : undefined;
    if (!symptom || this.isExpected(attempt, symptom)) return 'page';
    return this.assessFailure(attempt, symptom, waiter);
  }

  /** Whether a direct download must wait in `untilReachable` before it is sent. */
  mustWait(request: Request): boolean {
    return isWatched(request) && (this.backoff.isActive || this.hostOutages.isWatching(request.slot));
  }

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
    state.streak.noteSuccess(sentAt);
  }

  onOwnFault(host: string, { kind, problem }: Symptom): void {
    this.backoff.start(problem, host, kind === 'proxy' || kind === 'exhaustion');
    this.stateOf(host).streak.end(this.backoff.hasGivenUp ? 'page' : 'worker');
  }

  onEnd(host: string, wasDown: boolean): void {
    if (wasDown) {
      const state = this.stateOf(host);
      state.outageEndedAt = performance.now();
      this.probes.renewSoon(host);
      state.streak.end('host');
      this.parts.crawler.signals.emit('outageEnded', host);
    }
    this.review();
  }

  private noteResponse(attempt: Attempt, response: Response, original: () => Request): void {
    const { request, sentAt } = attempt;
    this.probes.consider(attempt, response, original);
    if (!isFailureStatus(response.status)) this.network.noteSuccess(sentAt);
    if (!showsHostIsUp(request, response)) return;
    this.backoff.noteSuccess(sentAt);
    this.hostOutages.noteSuccess(request.slot);
    this.findState(request.slot)?.streak.noteSuccess(sentAt);
  }

  /** A status that the spider handles is an answer, and a pool that moves on to its next proxy has not failed yet. */
  private isExpected(attempt: Attempt, symptom: Symptom): boolean {
    const { request, result } = attempt;
    if (handlingOf(attempt) === 'handled') return symptom.kind === 'proxy' || symptom.kind === 'exhaustion';
    if (!(result instanceof Response)) return false;
    return this.parts.crawler.getComponent(HttpErrorMiddleware)?.isWanted(result.status, request) ?? true;
  }

  private async assessFailure(attempt: Attempt, symptom: Symptom, waiter: 'queue' | 'caller'): Promise<Blame> {
    const { request, sentAt, endedAt } = attempt;
    const host = request.slot;
    const handling = handlingOf(attempt);
    const isHeld = handling === 'final' || (handling === 'retry' && waiter === 'queue');
    const mayRepeat = isHeld && this.mayRepeat(request, symptom);
    if (this.backoff.hasGivenUp) return 'page';
    if (this.isOwnFault(attempt, symptom)) return mayRepeat ? 'worker' : 'page';

    const health = await this.parts.scheduler.updateHealth!(host, { failed: true });
    if (this.isOwnFault(attempt, symptom)) return mayRepeat ? 'worker' : 'page';
    const failure: HeldFailure = {
      failedAt: endedAt,
      isFinal: handling === 'final',
      hasCaller: waiter === 'caller',
      blameOnSuccess: 'page',
    };
    const hasServed = health.probes.some((probe) => !symptom.onRobotsTxt || sharesRoute(probe, request));
    if (!hasServed) {
      if (symptom.kind !== 'network' || !failure.isFinal || !mayRepeat) return 'page';
      return this.reviewed(this.network.hold(failure, symptom, health.hasPeers));
    }

    const state = this.stateOf(host);
    state.lastFailedUrl = request.url;
    if (health.outage) this.hostOutages.watch(host);
    else this.hostOutages.refresh(host);
    const isDown = health.outage !== undefined && health.outage.state !== 'suspected';
    if (isDown || sentAt < state.outageEndedAt) return mayRepeat ? 'host' : 'page';

    state.streak.add(endedAt);
    this.holding.set(host, state);
    const blameOnSuccess = symptom.onRobotsTxt ? 'host' : 'page';
    const blame = mayRepeat ? state.streak.hold({ ...failure, blameOnSuccess }) : 'page';
    // Without its robots.txt, none of the origin's requests can be sent, so there is no streak to wait for.
    if (symptom.onRobotsTxt && mayRepeat) this.hostOutages.suspect(host, request.address.origin);
    else if (health.failures >= this.thresholdOf(state)) this.hostOutages.suspect(host);
    return this.reviewed(blame);
  }

  /** A request that may have changed something on the site is sent again only if it may be retried. */
  private mayRepeat({ method, meta }: Request, symptom: Symptom): boolean {
    if ((meta.outageTimes ?? 0) >= MAX_OUTAGES_PER_REQUEST) return false;
    const isUnsent = symptom.onRobotsTxt || symptom.kind === 'proxy';
    const mayRetry = this.parts.crawler.settings.get('RETRY_ENABLED') && !meta.dontRetry;
    return isUnsent || mayRetry || method === 'GET' || method === 'HEAD';
  }

  /** Starts a back-off if the symptom shows that the fault is this worker's. */
  private isOwnFault({ request, sentAt }: Attempt, { kind, problem }: Symptom): boolean {
    const { outcomes, scheduler } = this.parts;
    if (this.backoff.isActive || sentAt < this.backoff.endedAt) return true;
    // A lone crawl whose proxy has never worked is set up wrongly, and had better say so at once.
    const hasWorked = scheduler.shared === true || outcomes.succeeded > 0 || outcomes.succeededElsewhere;
    if (kind !== 'exhaustion' && !(kind === 'proxy' && hasWorked)) return false;
    this.backoff.start(problem, request.slot, true);
    return true;
  }

  private reviewed<T>(blame: T): T {
    this.review();
    return blame;
  }

  /** Looks for held failures that nothing else is going to explain. */
  private review(): void {
    const isReviewNeeded = this.holding.size > 0 || this.network.isHolding;
    if (!isReviewNeeded || this.parts.closing.aborted) return;
    for (const [host, state] of this.holding) this.reviewHost(host, state);
    this.network.review(this.isQueueEmpty, MIN_PATIENCE_MS);
    this.reviewTimer ??= setTimeout(() => {
      this.reviewTimer = undefined;
      this.review();
    }, REVIEW_EVERY_MS).unref();
  }

  private reviewHost(host: string, state: HostState): void {
    const { streak, falseAlarms } = state;
    if (this.hostOutages.isWatching(host)) return;
    if (this.backoff.isActive) streak.end('worker');
    if (streak.length >= this.thresholdOf(state)) return this.hostOutages.suspect(host);
    if (!streak.isHolding) {
      this.holding.delete(host);
      return;
    }
    const isOverdue = performance.now() - streak.lastFailureAt >= this.patienceFor(host);
    const isLastWord = this.isQueueEmpty || streak.hasCaller || isOverdue;
    if (!isLastWord || this.sender.permits.isBusyWith(host)) return;
    if (streak.holdsFinalFailure && streak.length >= falseAlarms.factor) this.hostOutages.suspect(host);
    else streak.release();
  }

  private thresholdOf({ falseAlarms }: HostState): number {
    return this.parts.crawler.settings.get('HOST_OUTAGE_THRESHOLD') * falseAlarms.factor;
  }

  private patienceFor(host: string): number {
    const { settings } = this.parts.crawler;
    const delay = settings.get('DOWNLOAD_SLOTS')[host]?.delay ?? settings.get('DOWNLOAD_DELAY');
    return Math.max(2 * delay * 1000, MIN_PATIENCE_MS);
  }

  private findState(host: string): HostState | undefined {
    return this.holding.get(host) ?? this.hosts.get(host);
  }

  private stateOf(host: string): HostState {
    return this.findState(host) ?? this.hosts.set(host, new HostState());
  }
}
