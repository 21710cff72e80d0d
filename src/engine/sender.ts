// The downloader runs its middlewares and then calls a gate just before the request would go to the network. This file
// is that gate. A request is sent only while it has a permit (one of its host's download slots) and the host's delay
// has passed. Checking the delay this late makes it count between real sends, however long the middlewares take.
//
// A lease is a request that the queue has lent, together with a permit. A download that is made on its behalf, such as
// that of robots.txt, borrows that permit. A `HeldPermit` wraps the permit for its owner and its borrowers, and
// acquires a new one if the store has taken it back.
import { PERMIT_REVOKED } from '../api/scheduler/host-limiter.js';
import { sleep } from '../base/async/abortable.js';
import { AsyncQueue } from '../base/async/async-queue.js';
import { toError } from '../base/errors/errors.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Attempt } from './attempt.js';
import type { EngineContext } from './engine-context.js';
import { showsHostIsUp } from './outages/symptoms.js';
import { HeldPermit, Permits } from './permits.js';
import type { TaskLocator } from './task/task-locator.js';
import type { Task } from './task/task.js';

/** How a download is made. */
export interface SendOptions {
  /**
   * - `lease`: a request from the queue. Only these count against `CONCURRENT_REQUESTS`.
   * - `direct`: a call of `engine.download`, or a probe, which is a request that tests whether a host is up.
   * - `nested`: a call of `engine.download` from within a download handler.
   */
  readonly kind: 'lease' | 'direct' | 'nested';
  /**
   * The lease's own permit, or one to borrow. If there is none, or its owner is done, the download acquires its own.
   */
  readonly permit?: HeldPermit;
  /** The task on whose behalf the download is made. */
  readonly task?: Task;
  /** Cancels the download at any point. */
  readonly signal: AbortSignal;
}

/** Sends the request to the network. */
type Send = () => Promise<Response>;

/** Passes a request through the downloader, and lets it go to the network when its host's limits allow. */
export class Sender {
  readonly permits: Permits;
  /** Keeps the leases that are on the network within `CONCURRENT_REQUESTS`, even when many stop waiting at once. */
  private readonly leaseSends: AsyncQueue;
  private readonly hasCustomHandlers: boolean;

  constructor(
    private readonly context: EngineContext,
    private readonly taskLocator: TaskLocator,
  ) {
    const { settings } = context.crawler;
    this.permits = new Permits(context);
    this.leaseSends = new AsyncQueue(settings.get('CONCURRENT_REQUESTS'));
    this.hasCustomHandlers = Object.keys(settings.get('DOWNLOAD_HANDLERS')).length > 0;
  }

  /** Makes one pass through the downloader. The promise never rejects: an error becomes the attempt's result. */
  async attempt(request: Request, options: SendOptions): Promise<Attempt> {
    let sentAt = performance.now();
    let endedAt: number | undefined;
    let exchange: Attempt['exchange'];
    const gate = (send: Send): Promise<Response> =>
      this.sendUnderPermit(request, options, async () => {
        sentAt = performance.now();
        try {
          exchange = await send();
          return exchange;
        } catch (error) {
          exchange = toError(error);
          throw error;
        } finally {
          endedAt = performance.now();
        }
      });
    const result = await this.context.downloader.fetch(request, gate, options.signal).catch(toError);
    return { request, sentAt, endedAt: endedAt ?? performance.now(), exchange, result };
  }

  /** Waits out a host's delay or a retry's back-off. */
  sleep(ms: number, options: SendOptions): Promise<void> {
    return this.waitForHost(sleep(ms, this.signalForWait(options)), options);
  }

  /**
   * Awaits `wait`, and marks that time as waiting for a host. Such a wait causes no stall warning, and meanwhile the
   * lease does not count against `CONCURRENT_REQUESTS`, so that requests for other hosts can start.
   */
  async waitForHost<T>(wait: Promise<T>, { permit, task }: SendOptions): Promise<T> {
    const activePermit = permit?.isOwnerDone ? undefined : permit;
    task?.progress.beginHostWait();
    if (activePermit) {
      activePermit.hostWaits += 1;
      this.context.wake();
    }
    try {
      return await wait;
    } finally {
      task?.progress.endHostWait();
      if (activePermit) activePermit.hostWaits -= 1;
    }
  }

  /** A lease that only waits has sent nothing yet, so closing the crawl interrupts its wait, and not only an abort. */
  private signalForWait({ permit, signal }: SendOptions): AbortSignal {
    const { abortSignal, closeSignal } = this.context;
    if (!permit || permit.isOwnerDone) return signal;
    // An abort also closes the crawl, so `closeSignal` covers both.
    return signal === abortSignal ? closeSignal : AbortSignal.any([signal, closeSignal]);
  }

  private async sendUnderPermit(request: Request, options: SendOptions, send: Send): Promise<Response> {
    // A lease's own permit may be done before it sends, if a middleware has called `engine.releaseHost`.
    const providedPermit = options.permit?.isOwnerDone ? undefined : options.permit;
    const held = providedPermit ?? new HeldPermit(request.slot, undefined);
    // A borrowed permit may be for another host. The delay that applies is that of the host which is sent to.
    const host = options.kind === 'lease' ? held.host : request.slot;
    const sendWhenAllowed = (): Promise<Response> => this.sendWhenAllowed(held, host, request, options, send);
    this.permits.beginUse(held);
    try {
      // A nested download skips the mutex, since the handler that waits for this download holds it.
      return await (options.kind === 'nested' ? sendWhenAllowed() : held.sends.run(sendWhenAllowed));
    } finally {
      if (!providedPermit) held.isOwnerDone = true;
      await this.permits.endUse(held);
    }
  }

  private async sendWhenAllowed(
    held: HeldPermit,
    host: string,
    request: Request,
    options: SendOptions,
    send: Send,
  ): Promise<Response> {
    const trySend = (): Promise<Response | number> => this.trySend(held, host, request, options, send);
    for (;;) {
      if (!held.permit) await this.waitForHost(this.permits.acquire(held, this.signalForWait(options)), options);
      const outcome = await (options.kind === 'lease' ? this.leaseSends.add(trySend) : trySend());
      if (typeof outcome !== 'number') return outcome;
      if (outcome === PERMIT_REVOKED) this.permits.forget(held);
      else await this.sleep(outcome, options);
    }
  }

  /**
   * Sends the request if the host's delay has passed. Otherwise returns the milliseconds to wait, or `PERMIT_REVOKED`.
   */
  private async trySend(
    held: HeldPermit,
    host: string,
    request: Request,
    { kind, signal, task }: SendOptions,
    send: Send,
  ): Promise<Response | number> {
    const { closeSignal, store } = this.context;
    // A closing crawl sends no more leases. Direct downloads continue, since the pages in flight need them.
    const stopSignal = kind === 'lease' ? closeSignal : signal;
    stopSignal.throwIfAborted();
    if (!held.permit) return PERMIT_REVOKED;
    const waitMs = await store.hosts.claimSend(held.permit, host);
    if (waitMs !== 0) return waitMs;

    if (kind === 'lease') task?.progress.enter('download');
    try {
      // A user's handler may call `engine.download`, which must be able to find the permit to borrow.
      const sending = this.hasCustomHandlers ? this.taskLocator.run({ task, handlerPermit: held }, send) : send();
      const response = await sending;
      // The store learns of these flags when the permit is released. They concern only the permit's own host.
      if (host === held.host) {
        held.answered = true;
        held.served ||= showsHostIsUp(request, response);
      }
      return response;
    } finally {
      if (kind === 'lease') task?.progress.enter('middlewares');
    }
  }
}
