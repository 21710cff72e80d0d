/**
 * Sends requests to S3 with time limits and retries.
 *
 * A try ends when nothing has moved for `stallMs`. A request that fails in a way that may pass is tried again until it
 * has been failing for `retryMs`. Once the crawl is aborted nothing is retried, and `abortMs` is the limit for a stall.
 */
import type * as Sdk from '@aws-sdk/client-s3';
import type { CrawlerContext } from '../../api/context.js';
import { sleep, unlessAborted } from '../../base/async/abortable.js';
import { pluralize } from '../../base/text/wording.js';
import type { Connection } from './connection.js';
import { explainFailure, S3Failure } from './failure.js';
import { StallWatch } from './stall-watch.js';

export interface TimeLimits {
  readonly stallMs: number;
  readonly retryMs: number;
  /** In place of `retryMs` for the check at start-up, where the likelier cause is a wrong setting. */
  readonly startupRetryMs: number;
  readonly abortMs: number;
}

export const TIME_LIMITS: TimeLimits = { stallMs: 30_000, retryMs: 120_000, startupRetryMs: 10_000, abortMs: 3000 };

const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 10_000;
const WARNING_INTERVAL_MS = 30_000;
/** Socket buffers take up to this much of a body at once, and their draining cannot be observed. */
const BUFFERED_BYTES = 8 * 1024 * 1024;
/** So each this many buffered bytes extend the limit for a stall by its own length. */
const BYTES_PER_STALL_LIMIT = 2 * 1024 * 1024;

export interface SendOptions {
  readonly retryMs?: number;
  /** Ends the request at once. Its reason is the error. */
  readonly cancel?: AbortSignal;
}

/** Any command of the SDK. The SDK exports the types of its single commands only. */
type Command<Input extends Sdk.ServiceInputTypes, Output extends Sdk.ServiceOutputTypes> = Sdk.$Command<
  Input,
  Output,
  Sdk.S3ClientResolvedConfig,
  Sdk.ServiceInputTypes,
  Sdk.ServiceOutputTypes
>;

export class RequestSender {
  private nextWarningAt = 0;

  constructor(
    private readonly crawler: CrawlerContext,
    readonly connection: Connection,
    readonly limits: TimeLimits,
  ) {}

  /** Returns the store's answer, or throws an `S3Failure`. */
  async send<Input extends Sdk.ServiceInputTypes & { Bucket?: string }, Output extends Sdk.ServiceOutputTypes>(
    CommandClass: new (input: Input) => Command<Input, Output>,
    input: NoInfer<Input>,
    { retryMs = this.limits.retryMs, cancel }: SendOptions = {},
  ): Promise<Output> {
    const aborted = this.crawler.engine.signal;
    let failingSince: number | undefined;
    for (let tries = 1; ; tries++) {
      let failure: S3Failure;
      try {
        return await this.tryOnce(new CommandClass({ ...input }), cancel);
      } catch (error) {
        failure = explainFailure(error, this.connection, input.Bucket ?? '');
      }
      if (!failure.isTransient || aborted.aborted) throw failure;

      failingSince ??= performance.now() - (failure instanceof Stall ? failure.durationMs : 0);
      const failingMs = performance.now() - failingSince;
      // A stall can outlast the time for retries, and a new connection often mends it.
      const deservesSecondTry = tries === 1 && retryMs >= this.limits.retryMs;
      if (failingMs >= retryMs && !deservesSecondTry) throw afterTries(failure, tries, failingMs);

      this.warn(failure, retryMs);
      const backoffMs = Math.min(FIRST_BACKOFF_MS * 2 ** (tries - 1), LONGEST_BACKOFF_MS) * (0.5 + Math.random());
      // An abort ends the wait, and one last try follows.
      await Promise.allSettled([sleep(Math.min(backoffMs, Math.max(retryMs - failingMs, 0)), aborted)]);
    }
  }

  private async tryOnce<Input extends Sdk.ServiceInputTypes, Output extends Sdk.ServiceOutputTypes>(
    command: Command<Input, Output>,
    cancel: AbortSignal | undefined,
  ): Promise<Output> {
    cancel?.throwIfAborted();
    const { client, name } = this.connection;
    const aborted = this.crawler.engine.signal;
    const attempt = new AbortController();
    const watch = new StallWatch(this.stallLimitFor(command.input), (ms) => attempt.abort(new Stall(name, ms)));
    command.middlewareStack.add((next) => watch.middleware(next), { step: 'deserialize', priority: 'low' });

    const onAbort = (): void => watch.shortenTo(this.limits.abortMs);
    const onCancel = (): void => attempt.abort(cancel?.reason);
    if (aborted.aborted) onAbort();
    aborted.addEventListener('abort', onAbort);
    cancel?.addEventListener('abort', onCancel);
    try {
      // The SDK does not heed the signal while it looks for credentials.
      return await unlessAborted(client.send(command, { abortSignal: attempt.signal }), attempt.signal);
    } catch (error) {
      // A store that has answered early may leave the rest of the body unread, and the socket open.
      attempt.abort();
      throw error;
    } finally {
      watch.stop();
      aborted.removeEventListener('abort', onAbort);
      cancel?.removeEventListener('abort', onCancel);
    }
  }

  private stallLimitFor(input: object): number {
    const bodyBytes = 'Body' in input && Buffer.isBuffer(input.Body) ? input.Body.length : 0;
    return this.limits.stallMs * (1 + Math.min(bodyBytes, BUFFERED_BYTES) / BYTES_PER_STALL_LIMIT);
  }

  /** Many uploads may fail at once, so they share one line of the log. */
  private warn(failure: S3Failure, retryMs: number): void {
    if (performance.now() < this.nextWarningAt) return;
    this.nextWarningAt = performance.now() + WARNING_INTERVAL_MS;
    this.crawler.logger.warn(`A request has failed: ${failure.message}. Retrying for up to ${inSeconds(retryMs)}.`);
  }
}

class Stall extends S3Failure {
  constructor(
    storeName: string,
    readonly durationMs: number,
  ) {
    super(`${storeName} has been silent for ${inSeconds(durationMs)}`, 'unreachable');
  }
}

function afterTries(failure: S3Failure, tries: number, failingMs: number): S3Failure {
  if (tries === 1) return failure;
  return new S3Failure(
    `${failure.message}, after ${tries} tries in ${inSeconds(failingMs)}`,
    failure.kind,
    failure.cause,
  );
}

const inSeconds = (ms: number): string => pluralize(Math.max(Math.round(ms / 1000), 1), 'second');
