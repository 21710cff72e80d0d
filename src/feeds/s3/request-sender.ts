/*
 * Sends requests to S3 with time limits and retries.
 *
 * A try has stalled, and is ended, when no byte has been sent or received for `stallMs`. A request whose failure is
 * transient is retried with exponential back-off until it has been failing for `retryMs`. Once the crawl is aborted,
 * nothing more is retried, and the limit for a stall drops to `abortMs`.
 */
import type * as Sdk from '@aws-sdk/client-s3';
import type { CrawlerContext } from '../../api/context.js';
import { sleep, unlessAborted } from '../../base/async/abortable.js';
import { exponentialBackoff, withJitter } from '../../base/async/backoff.js';
import { pluralize } from '../../base/text/wording.js';
import type { S3Connection } from './connection.js';
import { explainFailure, S3Failure } from './failure.js';
import { StallWatch } from './stall-watch.js';

/** The time limits of requests to S3. The overview above explains them. */
export interface TimeLimits {
  readonly stallMs: number;
  readonly retryMs: number;
  /** Replaces `retryMs` for the check at start-up, where a wrong setting is more likely than an outage. */
  readonly startupRetryMs: number;
  readonly abortMs: number;
}

export const DEFAULT_TIME_LIMITS: TimeLimits = {
  stallMs: 30_000,
  retryMs: 120_000,
  startupRetryMs: 10_000,
  abortMs: 3000,
};

const FIRST_BACKOFF_MS = 250;
const MAX_BACKOFF_MS = 10_000;
const WARNING_INTERVAL_MS = 30_000;
/** The socket's buffers accept up to this much of a body at once, and there is no way to observe them draining. */
const MAX_BUFFERED_BYTES = 8 * 1024 * 1024;
/** To allow for that, the limit for a stall grows by one `stallMs` for each this many bytes that may be buffered. */
const BYTES_PER_STALL_LIMIT = 2 * 1024 * 1024;

/** The options of one call of `RequestSender.send`. */
export interface S3SendOptions {
  /** Replaces `TimeLimits.retryMs`. With 0 the request is tried only once. */
  readonly retryMs?: number;
  /** Aborting this signal ends the request at once, with the signal's reason as the error. */
  readonly cancel?: AbortSignal;
}

/** Any command of the SDK, which exports a type for each command but none for all of them. */
type Command<Input extends Sdk.ServiceInputTypes, Output extends Sdk.ServiceOutputTypes> = Sdk.$Command<
  Input,
  Output,
  Sdk.S3ClientResolvedConfig,
  Sdk.ServiceInputTypes,
  Sdk.ServiceOutputTypes
>;

/** Sends the commands of one S3 client, and retries those that fail or stall. */
export class RequestSender {
  private nextWarningAtMs = 0;

  constructor(
    private readonly crawler: CrawlerContext,
    readonly connection: S3Connection,
    readonly limits: TimeLimits,
  ) {}

  /** Sends a command, and returns the service's response. Throws an `S3Failure` when it gives up. */
  async send<Input extends Sdk.ServiceInputTypes & { Bucket?: string }, Output extends Sdk.ServiceOutputTypes>(
    CommandClass: new (input: Input) => Command<Input, Output>,
    input: NoInfer<Input>,
    { retryMs = this.limits.retryMs, cancel }: S3SendOptions = {},
  ): Promise<Output> {
    const crawlSignal = this.crawler.engine.signal;
    let failingSinceMs: number | undefined;
    for (let tries = 1; ; tries++) {
      let failure: S3Failure;
      try {
        return await this.tryOnce(new CommandClass({ ...input }), cancel);
      } catch (error) {
        failure = explainFailure(error, this.connection, input.Bucket ?? '');
      }
      if (!failure.isTransient || crawlSignal.aborted) throw failure;

      // A request that has stalled was already failing during the silence.
      const stalledMs = failure instanceof Stall ? failure.durationMs : 0;
      failingSinceMs ??= performance.now() - stalledMs;
      const failingMs = performance.now() - failingSinceMs;
      // One stall can use up all the time for retries, and a new connection often works. So a request gets at least two
      // tries, unless its caller has shortened `retryMs`.
      const deservesSecondTry = tries === 1 && retryMs >= this.limits.retryMs;
      if (failingMs >= retryMs && !deservesSecondTry) throw withTryCount(failure, tries, failingMs);

      this.warn(failure, retryMs);
      const backoffMs = withJitter(exponentialBackoff(FIRST_BACKOFF_MS, tries - 1, MAX_BACKOFF_MS));
      const remainingMs = Math.max(retryMs - failingMs, 0);
      // An abort ends the wait, and one last try follows.
      await Promise.allSettled([sleep(Math.min(backoffMs, remainingMs), crawlSignal)]);
    }
  }

  private async tryOnce<Input extends Sdk.ServiceInputTypes, Output extends Sdk.ServiceOutputTypes>(
    command: Command<Input, Output>,
    cancel: AbortSignal | undefined,
  ): Promise<Output> {
    cancel?.throwIfAborted();
    const { client, name } = this.connection;
    const crawlSignal = this.crawler.engine.signal;
    const attempt = new AbortController();
    const stallWatch = new StallWatch(this.stallLimitMsFor(command.input), (ms) => attempt.abort(new Stall(name, ms)));
    // This step and priority put the middleware after signing, directly before the HTTP handler.
    command.middlewareStack.add((next) => stallWatch.middleware(next), { step: 'deserialize', priority: 'low' });

    const onAbort = (): void => stallWatch.shortenTo(this.limits.abortMs);
    const onCancel = (): void => attempt.abort(cancel?.reason);
    if (crawlSignal.aborted) onAbort();
    crawlSignal.addEventListener('abort', onAbort);
    cancel?.addEventListener('abort', onCancel);
    try {
      // The SDK ignores `abortSignal` while it looks for credentials, so the signal is also watched here.
      return await unlessAborted(client.send(command, { abortSignal: attempt.signal }), attempt.signal);
    } catch (error) {
      // A service that answers early may leave the rest of the body unread and the socket open. The abort closes it.
      attempt.abort();
      throw error;
    } finally {
      stallWatch.stop();
      crawlSignal.removeEventListener('abort', onAbort);
      cancel?.removeEventListener('abort', onCancel);
    }
  }

  private stallLimitMsFor(input: object): number {
    const bodyBytes = 'Body' in input && Buffer.isBuffer(input.Body) ? input.Body.length : 0;
    return this.limits.stallMs * (1 + Math.min(bodyBytes, MAX_BUFFERED_BYTES) / BYTES_PER_STALL_LIMIT);
  }

  /** Logs a retry, but at most once in `WARNING_INTERVAL_MS`, because many uploads may fail at once. */
  private warn(failure: S3Failure, retryMs: number): void {
    if (performance.now() < this.nextWarningAtMs) return;
    this.nextWarningAtMs = performance.now() + WARNING_INTERVAL_MS;
    this.crawler.logger.warn(`A request has failed: ${failure.message}. Retrying for up to ${formatSeconds(retryMs)}.`);
  }
}

/** The failure of a try during which no byte was sent or received for `durationMs`. */
class Stall extends S3Failure {
  constructor(
    serviceName: string,
    readonly durationMs: number,
  ) {
    super(`${serviceName} has been silent for ${formatSeconds(durationMs)}`, 'unreachable');
  }
}

/** Returns the failure with the number of tries and their duration added to its message. */
function withTryCount(failure: S3Failure, tries: number, failingMs: number): S3Failure {
  if (tries === 1) return failure;
  return new S3Failure(
    `${failure.message}, after ${tries} tries in ${formatSeconds(failingMs)}`,
    failure.kind,
    failure.cause,
  );
}

const formatSeconds = (ms: number): string => pluralize(Math.max(Math.round(ms / 1000), 1), 'second');
