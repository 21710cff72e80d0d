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
import type { TaskContext } from './task/task-locator.js';
import type { Task } from './task/task.js';

/** How a download is made. */
export interface SendOptions {
  /** A lease counts against `CONCURRENT_REQUESTS`. A nested download is one that a download handler makes. */
  readonly kind: 'lease' | 'direct' | 'nested';
  /** The lease's own permit, or one to borrow. Without one that is still in use, the download acquires its own. */
  readonly permit?: HeldPermit;
  readonly task?: Task;
  /** Ends the download at any point. */
  readonly signal: AbortSignal;
}

type Send = () => Promise<Response>;

/** Takes a request through the downloader, and lets it go to the network when its host's limits allow. */
export class Sender {
  readonly permits: Permits;
  private readonly wire: AsyncQueue;
  private readonly hasOwnHandlers: boolean;

  constructor(
    private readonly parts: EngineContext,
    private readonly context: TaskContext,
  ) {
    const { settings } = parts.crawler;
    this.permits = new Permits(parts);
    this.wire = new AsyncQueue(settings.get('CONCURRENT_REQUESTS'));
    this.hasOwnHandlers = Object.keys(settings.get('DOWNLOAD_HANDLERS')).length > 0;
  }

  /** Makes one pass through the downloader. It never rejects: an error is the attempt's result. */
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
    const result = await this.parts.downloader.fetch(request, gate, options.signal).catch(toError);
    return { request, sentAt, endedAt: endedAt ?? performance.now(), exchange, result };
  }

  /** Sleeps for a host's sake. A lease that only waits is not in flight, so closing the crawl interrupts it. */
  sleep(ms: number, options: SendOptions): Promise<void> {
    return this.waitForHost(sleep(ms, this.signalForWait(options)), options);
  }

  /** Marks a wait for a host. It is no stall, and a lease leaves its place among the downloads to others meanwhile. */
  async waitForHost<T>(wait: Promise<T>, { permit, task }: SendOptions): Promise<T> {
    const parked = permit?.ended ? undefined : permit;
    task?.progress.beginHostWait();
    if (parked) {
      parked.waits += 1;
      this.parts.wake();
    }
    try {
      return await wait;
    } finally {
      task?.progress.endHostWait();
      if (parked) parked.waits -= 1;
    }
  }

  private signalForWait({ permit, signal }: SendOptions): AbortSignal {
    const { aborted, closing } = this.parts;
    if (!permit || permit.ended) return signal;
    return signal === aborted ? closing : AbortSignal.any([signal, closing]);
  }

  private async sendUnderPermit(request: Request, options: SendOptions, send: Send): Promise<Response> {
    const given = options.permit?.ended ? undefined : options.permit;
    // A middleware may have called `engine.releaseHost` for a lease that has yet to send.
    const held = given ?? new HeldPermit(request.slot, undefined);
    const host = options.kind === 'lease' ? held.host : request.slot;
    const sendWhenAllowed = (): Promise<Response> => this.sendWhenAllowed(held, host, request, options, send);
    held.users += 1;
    try {
      // A handler's own send has the turn, and waits for the nested download.
      return await (options.kind === 'nested' ? sendWhenAllowed() : held.inTurn(sendWhenAllowed));
    } finally {
      if (!given) held.ended = true;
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
      const outcome = await (options.kind === 'lease' ? this.wire.add(trySend) : trySend());
      if (typeof outcome !== 'number') return outcome;
      if (outcome === PERMIT_REVOKED) this.permits.forget(held);
      else await this.sleep(outcome, options);
    }
  }

  /** Sends if the host may be sent to now. Otherwise it returns the milliseconds to wait, or `PERMIT_REVOKED`. */
  private async trySend(
    held: HeldPermit,
    host: string,
    request: Request,
    { kind, signal, task }: SendOptions,
    send: Send,
  ): Promise<Response | number> {
    (kind === 'lease' ? this.parts.closing : signal).throwIfAborted();
    const wait = held.permit ? await this.parts.scheduler.claimSend(held.permit, host) : PERMIT_REVOKED;
    if (wait !== 0) return wait;
    if (kind === 'lease') task?.progress.enter('the download');
    try {
      const response = await (this.hasOwnHandlers ? this.context.run({ task, handlerPermit: held }, send) : send());
      if (host === held.host) {
        held.answered = true;
        held.served ||= showsHostIsUp(request, response);
      }
      return response;
    } finally {
      if (kind === 'lease') task?.progress.enter('the downloader middlewares');
    }
  }
}
