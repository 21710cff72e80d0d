import type { Response } from 'got';
import type { CrawlerContext } from '../../api/context.js';
import { sleep } from '../../base/async/abortable.js';
import { exponentialBackoff, withJitter } from '../../base/async/backoff.js';
import { errorCode, toError } from '../../base/errors/errors.js';
import { parseRetryAfter } from '../../http/headers/retry-after.js';
import { callTarget } from './call-target.js';
import { isTransientStatus, type BatchTarget, type DeliveryResult } from './target.js';

/**
 * Statuses that blame the batch itself, so a later run would fail too. Any other may be due to the server or the
 * settings.
 */
const BAD_BATCH_STATUSES = new Set([400, 413, 422]);
const TOO_LARGE = 413;
/** How much of an error response is quoted in a message. */
const MAX_QUOTED_LENGTH = 200;

/** The result of one attempt to send records. */
interface DeliveryAttempt extends DeliveryResult {
  /** The wait that the server asks for before a retry, or `null` if a retry in this run is useless. */
  readonly retryAfterSeconds: number | null;
}

/**
 * Posts batches of records to one target, and retries what fails for a temporary reason. The target is an exporter's
 * HTTP server, such as Elasticsearch, and a record is the JSON of one item or of its removal.
 *
 * Each record ends up delivered, `rejected` because the target will never accept it, or in `toRetry`. The caller,
 * `ExportOutbox`, keeps the last two kinds on disk.
 */
export class BatchSender {
  private isPrepared = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly target: BatchTarget,
  ) {}

  /** Has the target prepare its server, unless that has already succeeded. */
  async prepare(): Promise<void> {
    // A target without `prepare` needs none. One whose server did not answer returns false.
    if (!this.isPrepared) this.isPrepared = (await this.target.prepare?.()) ?? true;
  }

  /** Sends one batch, with up to `OUTBOX_RETRY_TIMES` retries. The result's `toRetry` is left for a later run. */
  async deliver(records: readonly string[]): Promise<DeliveryResult> {
    const { engine, settings, stats } = this.crawler;
    const { kind } = this.target;
    let rejected: readonly string[] = [];
    let firstRejection: string | undefined;
    let remaining = records;
    for (let retries = 0; ; retries++) {
      // A server that was unavailable at the start of the crawl may be back now.
      await this.prepare();
      const attempt = await this.post(remaining);
      const { toRetry, reasons, retryAfterSeconds } = attempt;
      rejected = rejected.concat(attempt.rejected);
      firstRejection ??= reasons.rejected;
      stats.incValue(`${kind}/sent_count`, remaining.length - toRetry.length - attempt.rejected.length);

      const givesUp =
        retryAfterSeconds === null || retries === settings.get('OUTBOX_RETRY_TIMES') || engine.signal.aborted;
      if (toRetry.length === 0 || givesUp) {
        return { toRetry, rejected, reasons: { ...reasons, rejected: firstRejection } };
      }
      stats.incValue(`${kind}/retry_count`);
      await this.waitBeforeRetry(retries, retryAfterSeconds);
      remaining = toRetry;
    }
  }

  private async waitBeforeRetry(earlierRetries: number, retryAfterSeconds: number): Promise<void> {
    const { engine, settings } = this.crawler;
    const baseSeconds = withJitter(settings.get('RETRY_BACKOFF_BASE'));
    const backoffSeconds = exponentialBackoff(baseSeconds, earlierRetries, settings.get('RETRY_BACKOFF_MAX'));
    const requestedSeconds = Math.min(retryAfterSeconds, settings.get('RETRY_AFTER_MAX_DELAY'));
    // An abort ends the wait, and then makes the next attempt fail at once.
    await Promise.allSettled([sleep(Math.max(backoffSeconds, requestedSeconds) * 1000, engine.signal)]);
  }

  private async post(records: readonly string[]): Promise<DeliveryAttempt> {
    const { crawler, target } = this;
    let response;
    try {
      response = await callTarget(crawler, {
        method: 'POST',
        url: target.url,
        headers: target.headers,
        body: target.toRequestBody(records),
        timeoutSeconds: crawler.settings.get('OUTBOX_TIMEOUT'),
      });
    } catch (error) {
      // The error's message is not used, since it may repeat the URL, which may contain a secret. The wait of 0 allows
      // a retry after the usual backoff.
      return failedAttempt(records, errorCode(error) ?? toError(error).name, 0);
    }

    const { statusCode: status, headers } = response;
    if (status >= 200 && status < 300) return this.readSuccess(response, records);
    if (target.rejectsIndividually && status === TOO_LARGE && records.length > 1) return this.postInHalves(records);
    const reason = this.describeErrorResponse(response);
    // A target that rejects individual records does so in a 2xx response. Its error statuses do not blame the records,
    // except a 413 for a single one.
    const isRejection = target.rejectsIndividually ? status === TOO_LARGE : BAD_BATCH_STATUSES.has(status);
    if (isRejection) return { toRetry: [], rejected: records, reasons: { rejected: reason }, retryAfterSeconds: null };
    if (!isTransientStatus(status)) return failedAttempt(records, reason, null);
    return failedAttempt(records, reason, parseRetryAfter(headers['retry-after'], headers.date) ?? 0);
  }

  private readSuccess({ body }: Response<string>, records: readonly string[]): DeliveryAttempt {
    // The server accepts batches, so it is up. If it has not answered the requests of `prepare` by now, it never will,
    // and they are not sent again.
    this.isPrepared = true;
    try {
      const result = this.target.readResponse(body, records);
      return { ...result, retryAfterSeconds: result.isTargetFault ? null : 0 };
    } catch (error) {
      return failedAttempt(records, toError(error).message, null);
    }
  }

  private describeErrorResponse({ statusCode, body }: Response<string>): string {
    const explanation = this.target.explainError?.(body);
    if (explanation) return `HTTP status ${statusCode}, ${explanation}`;
    const excerpt = body.slice(0, MAX_QUOTED_LENGTH).replace(/\s+/g, ' ').trim();
    return excerpt ? `HTTP status ${statusCode} (${excerpt})` : `HTTP status ${statusCode}`;
  }

  /** Splits a batch for a server, or a proxy before it, whose size limit is lower than `OUTBOX_BATCH_BYTES`. */
  private async postInHalves(records: readonly string[]): Promise<DeliveryAttempt> {
    const middle = Math.ceil(records.length / 2);
    const first = await this.post(records.slice(0, middle));
    // If the first half must be retried, the second waits too, so that the records arrive in their order.
    if (first.toRetry.length > 0) return { ...first, toRetry: first.toRetry.concat(records.slice(middle)) };
    const second = await this.post(records.slice(middle));
    return {
      ...second,
      rejected: first.rejected.concat(second.rejected),
      reasons: { ...second.reasons, rejected: first.reasons.rejected ?? second.reasons.rejected },
    };
  }
}

function failedAttempt(records: readonly string[], reason: string, retryAfterSeconds: number | null): DeliveryAttempt {
  return { toRetry: records, rejected: [], reasons: { toRetry: reason }, retryAfterSeconds };
}
