import PQueue from 'p-queue';
import { sleep, unlessAborted } from '../core/alarm.js';
import { describeValue, TscrapyError } from '../core/errors.js';
import type { Lease, Permit } from '../core/scheduler.js';
import type { Gate } from '../downloader/downloader.js';
import { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import type { Parts } from './parts.js';
import type { Task } from './task.js';

/** A host's permit while it is in use. Side trips that borrow it send one at a time. */
class Holding {
  answered = false;
  ended = false;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(readonly permit: Permit) {}

  inTurn(send: () => Promise<Response>): Promise<Response> {
    return (this.turn = this.turn.then(send, send));
  }
}

/** Downloads within the limits of each host and of the whole crawl. */
export class Downloads {
  /** Leases between their start and their response. */
  private readonly holdings = new Map<Task, Holding>();
  /** Those that only wait for their host's time. They leave their place to other hosts meanwhile. */
  private readonly parked = new Set<Holding>();
  private readonly wire: PQueue;

  constructor(private readonly parts: Parts) {
    this.wire = new PQueue({ concurrency: parts.crawler.settings.get('CONCURRENT_REQUESTS') });
  }

  get active(): number {
    return this.holdings.size;
  }

  /** How many more leases could be sent now. */
  get room(): number {
    return Math.max(this.wire.concurrency - this.holdings.size + this.parked.size, 0);
  }

  async forLease(lease: Lease, task: Task): Promise<Response | Request> {
    const { aborted, closing, downloader } = this.parts;
    // A queued request may have its meta from a message or from another request, so it names no file to write.
    delete lease.request.meta.downloadFile;
    const holding = new Holding(lease);
    this.holdings.set(task, holding);
    const gate: Gate = (send) =>
      holding.inTurn(async () => {
        for (;;) {
          const outcome = await this.wire.add(
            () => (closing.throwIfAborted(), this.trySend(holding, lease.host, send)),
          );
          if (typeof outcome !== 'number') return outcome;
          await this.park(outcome, holding);
        }
      });
    try {
      return await downloader.fetch(lease.request, gate, aborted);
    } finally {
      // Only now, so that a pause or a delay that the response brought is in force before the next lease.
      this.holdings.delete(task);
      await this.release(holding);
    }
  }

  /** Fetches outside the queue, to the end of all redirects and retries. `task` is the one that asks, if any. */
  async sideTrip(first: Request, task: Task | undefined): Promise<Response> {
    const file: unknown = first.meta.downloadFile;
    if (file !== undefined && (typeof file !== 'string' || !/^[^\0]+$/.test(file)))
      throw new TscrapyError(
        `The meta.downloadFile of ${first.toString()} must be a path, not ${describeValue(file)}.`,
      );
    const lender = task && this.holdings.get(task);
    // A downloader middleware's own trips, such as one for a token, are not led by any page.
    if (!lender) task?.bequeath(first);
    let next: Request | Response = first;
    while (next instanceof Request) {
      const { notBefore, slot }: Request = next;
      if (notBefore > Date.now()) await this.park(notBefore - Date.now(), lender);
      const gate: Gate = (send) =>
        lender && !lender.ended
          ? lender.inTurn(() => this.sendSoon(lender, slot, send, lender))
          : this.sendAlone(slot, send);
      next = await this.parts.downloader.fetch(next, gate, this.parts.aborted);
    }
    return next;
  }

  private async sendAlone(host: string, send: () => Promise<Response>): Promise<Response> {
    const holding = new Holding(await unlessAborted(this.parts.scheduler.acquire(host), this.parts.aborted));
    try {
      return await this.sendSoon(holding, host, send);
    } finally {
      await this.release(holding);
    }
  }

  private async sendSoon(
    holding: Holding,
    host: string,
    send: () => Promise<Response>,
    lender?: Holding,
  ): Promise<Response> {
    for (;;) {
      const outcome = await this.trySend(holding, host, send);
      if (typeof outcome !== 'number') return outcome;
      await this.park(outcome, lender);
    }
  }

  /** Sends if the host may be sent to now, and otherwise gives the milliseconds to wait. */
  private async trySend(holding: Holding, host: string, send: () => Promise<Response>): Promise<Response | number> {
    const wait = await this.parts.scheduler.claimSend(holding.permit, host);
    if (wait > 0) return wait;
    const response = await send();
    holding.answered ||= host === holding.permit.host;
    return response;
  }

  /** A lease that only waits is not in flight, so closing interrupts it. */
  private async park(ms: number, lease: Holding | undefined): Promise<void> {
    if (!lease || lease.ended) return sleep(ms, this.parts.aborted);
    this.parked.add(lease);
    this.parts.wake();
    await sleep(ms, this.parts.closing).finally(() => this.parked.delete(lease));
  }

  private async release(holding: Holding): Promise<void> {
    holding.ended = true;
    this.parked.delete(holding);
    await this.parts.scheduler.release(holding.permit, holding.answered);
    this.parts.wake();
  }
}
