import type { CrawlerContext } from '../../api/context.js';
import { sleep } from '../../base/async/abortable.js';
import { errorCode, toError } from '../../base/errors/errors.js';
import { retryAfter } from '../../http/headers/retry-after.js';
import { callTarget } from './call-target.js';
import type { Delivery, Target } from './target.js';

/** These fault the body, which no later run would mend. Any other status may be the service's or the settings' fault. */
const BAD_BODY = new Set([400, 413, 422]);
const TOO_LARGE = 413;

interface Try extends Delivery {
  /** Seconds that the service asks for, or `null` if there is no use in trying again now. */
  readonly wait: number | null;
}

/** Sends batches to one target, and retries them. */
export class BatchSender {
  private isPrepared = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly target: Target,
  ) {}

  /** Has the target make its service ready, unless that is done. */
  async prepare(): Promise<void> {
    if (!this.isPrepared) this.isPrepared = (await this.target.prepare?.()) ?? true;
  }

  /** Sends one batch, and tries again what may yet arrive. `again` of the result is what has not. */
  async deliver(records: readonly string[]): Promise<Delivery> {
    const { engine, settings, stats } = this.crawler;
    const { kind } = this.target;
    let rejected: readonly string[] = [];
    let firstRejection: string | undefined;
    let left = records;
    for (let tries = 0; ; tries++) {
      // A service that was away at the start may be back now.
      await this.prepare();
      const result = await this.post(left);
      const { again, reasons, wait } = result;
      rejected = rejected.concat(result.rejected);
      firstRejection ??= reasons.rejected;
      stats.incValue(`${kind}/sent_count`, left.length - again.length - result.rejected.length);
      const over = wait === null || tries === settings.get('OUTBOX_RETRY_TIMES') || engine.signal.aborted;
      if (again.length === 0 || over) return { again, rejected, reasons: { ...reasons, rejected: firstRejection } };
      stats.incValue(`${kind}/retry_count`);
      const backoff = settings.get('RETRY_BACKOFF_BASE') * 2 ** Math.min(tries, 40) * (0.5 + Math.random());
      const asked = Math.min(wait, settings.get('RETRY_AFTER_MAX_DELAY'));
      // An abort ends the wait, and then the next try at once.
      await Promise.allSettled([
        sleep(Math.max(Math.min(backoff, settings.get('RETRY_BACKOFF_MAX')), asked) * 1000, engine.signal),
      ]);
      left = again;
    }
  }

  private async post(records: readonly string[]): Promise<Try> {
    const { crawler, target } = this;
    const failed = (why: string, wait: number | null): Try => ({
      again: records,
      rejected: [],
      reasons: { again: why },
      wait,
    });
    let response;
    try {
      response = await callTarget(crawler, {
        method: 'POST',
        url: target.url,
        headers: target.headers,
        body: target.body(records),
        timeoutSeconds: crawler.settings.get('OUTBOX_TIMEOUT'),
      });
    } catch (error) {
      // Its message may repeat the URL, which may hold a secret.
      return failed(errorCode(error) ?? toError(error).name, 0);
    }

    const { statusCode: status, body, headers } = response;
    if (status >= 200 && status < 300) {
      // It takes batches, so a preparation that got no answer will get none later.
      this.isPrepared = true;
      try {
        const delivery = target.read(body, records);
        return { ...delivery, wait: delivery.isTargetFault ? null : 0 };
      } catch (error) {
        return failed(toError(error).message, null);
      }
    }

    const explanation = target.explain?.(body);
    const said = body.slice(0, 200).replace(/\s+/g, ' ').trim();
    const why = `HTTP status ${status}${explanation ? `, ${explanation}` : said && ` (${said})`}`;
    if (target.judgesEachRecord && status === TOO_LARGE && records.length > 1) return this.postInHalves(records);
    const isRejection = target.judgesEachRecord ? status === TOO_LARGE : BAD_BODY.has(status);
    if (isRejection) return { again: [], rejected: records, reasons: { rejected: why }, wait: null };
    const asked = retryAfter(headers['retry-after'], headers.date) ?? 0;
    return failed(why, status === 408 || status === 429 || status >= 500 ? asked : null);
  }

  /** For a service, or its proxy, with a lower limit than `OUTBOX_BATCH_BYTES`. */
  private async postInHalves(records: readonly string[]): Promise<Try> {
    const middle = Math.ceil(records.length / 2);
    const first = await this.post(records.slice(0, middle));
    // The second half waits too, so that the records arrive in their order.
    if (first.again.length > 0) return { ...first, again: first.again.concat(records.slice(middle)) };
    const second = await this.post(records.slice(middle));
    return {
      ...second,
      rejected: first.rejected.concat(second.rejected),
      reasons: { ...second.reasons, rejected: first.reasons.rejected ?? second.reasons.rejected },
    };
  }
}
