import type { DownloadOptions } from '../api/context.js';
import type { Lease } from '../api/scheduler/request-queue.js';
import { unlessAborted } from '../base/async/abortable.js';
import { describeValue, Interrupted, TscrapyError } from '../base/errors/errors.js';
import { DownloadError } from '../http/errors.js';
import { Request } from '../http/request.js';
import { Response } from '../http/response.js';
import type { Attempt } from './attempt.js';
import type { EngineContext } from './engine-context.js';
import type { Blame } from './outages/failure-streak.js';
import { OutageDetector } from './outages/outage-detector.js';
import { afterOutage } from './outages/symptoms.js';
import type { HeldPermit } from './permits.js';
import { Sender, type SendOptions } from './sender.js';
import type { TaskContext } from './task/task-locator.js';
import type { Task } from './task/task.js';

/** Downloads leases and direct requests, and keeps an outage from counting against either. */
export class DownloadLimiter {
  readonly outages: OutageDetector;
  private readonly sender: Sender;
  /** Leases between their start and their result. */
  private readonly leases = new Map<Task, HeldPermit>();

  constructor(
    private readonly parts: EngineContext,
    private readonly context: TaskContext,
  ) {
    this.sender = new Sender(parts, context);
    this.outages = new OutageDetector(parts, this.sender, context);
  }

  get active(): number {
    return this.leases.size;
  }

  /** How many more leases could be sent now. */
  get room(): number {
    let room = this.parts.crawler.settings.get('CONCURRENT_REQUESTS');
    for (const permit of this.leases.values()) if (permit.waits === 0) room -= 1;
    return Math.max(Math.min(room, this.outages.allowedStarts), 0);
  }

  /** Returns the response, the error, or a request to queue in the lease's place. */
  async forLease(lease: Lease, task: Task): Promise<Attempt['result']> {
    const { request } = lease;
    const permit = this.sender.permits.ofLease(lease);
    const original = lease.restore ?? ((): Request => request);
    // A queued request may have its meta from a message or from another request, so it names no file to write.
    delete request.meta.downloadFile;
    this.leases.set(task, permit);
    try {
      const options: SendOptions = { kind: 'lease', permit, task, signal: this.parts.aborted };
      const attempt = await this.sender.attempt(request, options);
      // Only now, so that a pause or a delay that the response brought is in force before the next lease.
      await this.sender.permits.end(permit);
      const assessment = this.outages.assess(attempt, original, 'queue');
      if (assessment === 'page') return attempt.result;

      permit.waits += 1;
      const blame = await this.awaitBlame(assessment, attempt, options);
      if (blame === 'page') return attempt.result;
      task.markPartial();
      return afterOutage(original(), blame);
    } finally {
      this.leases.delete(task);
      this.parts.wake();
    }
  }

  /** Frees the host's slot of a lease that needs no download. */
  skip(lease: Lease): Promise<void> {
    return this.parts.scheduler.release(lease, true);
  }

  /** The lease keeps its place among the crawl's downloads, and gives up only its host's permit. */
  async releaseEarly(task: Task): Promise<void> {
    const permit = this.leases.get(task);
    if (permit) await this.sender.permits.end(permit);
  }

  /** Fetches outside the queue, to the end of all redirects and retries. */
  async direct(request: Request, { parent, signal }: DownloadOptions): Promise<Response> {
    checkDownloadFile(request);
    const parentRequest = parent instanceof Response ? parent.request : parent;
    const owner = this.context.taskOf(parentRequest);
    const task = owner?.ended ? undefined : owner;
    const leasePermit = task && this.leases.get(task);
    // A downloader middleware's own download, such as one for a token, is not led by any page unless it says so.
    const page = parentRequest ?? (leasePermit ? undefined : owner?.request);
    if (page?.meta.publicOnly) request.meta.publicOnly ??= true;

    const handlerPermit = this.context.scope?.handlerPermit;
    const options: SendOptions = {
      kind: handlerPermit ? 'nested' : 'direct',
      permit: handlerPermit ?? leasePermit,
      task,
      signal: signal ? AbortSignal.any([signal, this.parts.aborted]) : this.parts.aborted,
    };
    try {
      return await this.follow(request, options);
    } catch (error) {
      // The caller may catch the error and go on, but what it then gives is not what the page has.
      if (error instanceof Interrupted) task?.interrupt();
      throw error;
    }
  }

  /** The error of a request that is not sent because the crawl has given up on its host. */
  hostDownError(request: Request): DownloadError {
    const seconds = this.parts.crawler.settings.get('HOST_OUTAGE_TIMEOUT');
    this.parts.outcomes.gaveUp = true;
    return new DownloadError(request, `its host has been down for more than HOST_OUTAGE_TIMEOUT (${seconds} s)`, {
      code: 'HOST_DOWN',
    });
  }

  private async follow(first: Request, options: SendOptions): Promise<Response> {
    let next: Attempt['result'] = first;
    while (next instanceof Request) next = await this.directAttempt(next, options);
    if (next instanceof Error) throw next;
    return next;
  }

  private async directAttempt(request: Request, options: SendOptions): Promise<Attempt['result']> {
    options.signal.throwIfAborted();
    if (request.notBefore > Date.now()) await this.sender.sleep(request.notBefore - Date.now(), options);
    if (this.outages.mustWait(request)) await this.waitOutOutage(request, options);

    const original = request.replace();
    const attempt = await this.sender.attempt(request, options);
    const assessment = this.outages.assess(attempt, () => original, 'caller');
    if (assessment === 'page') return attempt.result;
    // The probe that decides may need this permit.
    if (options.permit) await this.sender.permits.giveUp(options.permit);
    const blame = await this.awaitBlame(assessment, attempt, options);
    return blame === 'page' ? attempt.result : afterOutage(original, blame);
  }

  private async waitOutOutage(request: Request, options: SendOptions): Promise<void> {
    if (options.permit) await this.sender.permits.giveUp(options.permit);
    const state = await this.unlessClosing(this.outages.untilReachable(request.slot), options);
    if (state === 'reachable') return;
    // A page of the same host stays in the queue with that host's other requests.
    const pageCanWait = state === 'closing' || options.task?.request?.slot === request.slot;
    if (pageCanWait && this.canRunAgain(options.task)) throw new Interrupted();
    if (state === 'abandoned') throw this.hostDownError(request);
  }

  /** When the crawl closes before it is known whose fault a failure is, a stored crawl leaves the page to its next run. */
  private async awaitBlame(assessment: Promise<Blame>, attempt: Attempt, options: SendOptions): Promise<Blame> {
    const blame = await this.unlessClosing(assessment, options);
    if (blame !== 'closing') return blame;
    const isFinal = !(attempt.result instanceof Request);
    if (isFinal && this.canRunAgain(options.task)) throw new Interrupted();
    return 'page';
  }

  private async unlessClosing<T>(wait: Promise<T>, options: SendOptions): Promise<T | 'closing'> {
    try {
      const untilClosing = unlessAborted(wait, this.parts.closing);
      return await this.sender.waitForHost(unlessAborted(untilClosing, options.signal), options);
    } catch (error) {
      if (error instanceof Interrupted && !options.signal.aborted) return 'closing';
      throw error;
    }
  }

  private canRunAgain(task: Task | undefined): boolean {
    return this.parts.scheduler.durable && task?.request !== undefined;
  }
}

function checkDownloadFile(request: Request): void {
  const file: unknown = request.meta.downloadFile;
  if (file === undefined || (typeof file === 'string' && /^[^\0]+$/.test(file))) return;
  throw new TscrapyError(`The meta.downloadFile of ${request.toString()} must be a path, not ${describeValue(file)}.`);
}
