import { sleep } from '../../core/alarm.js';
import type { CrawlerContext } from '../../core/context.js';
import { errorCode, toError } from '../../core/errors.js';
import { version } from '../../core/version.js';
import { retryAfter } from '../../http/retry-after.js';
import type { Delivery, Target } from './target.js';

/** These fault the body, which no later run would mend. Any other status may be the service's or the settings' fault. */
const BAD_BODY = new Set([400, 413, 422]);

interface Try extends Delivery {
  /** Seconds that the service asks for, or `null` if there is no use in trying again now. */
  readonly wait: number | null;
}

/** Sends one batch, and tries again what may yet arrive. `again` of the result is what has not. */
export async function deliver(crawler: CrawlerContext, target: Target, records: readonly string[]): Promise<Delivery> {
  const { engine, settings, stats } = crawler;
  const rejected: string[] = [];
  let firstRejection: string | undefined;
  for (let [tries, left] = [0, records]; ; tries++) {
    const { again, reasons, wait, ...result } = await post(crawler, target, left);
    for (const record of result.rejected) rejected.push(record);
    firstRejection ??= reasons.rejected;
    stats.incValue(`${target.kind}/sent_count`, left.length - again.length - result.rejected.length);
    const over = wait === null || tries === settings.get('OUTBOX_RETRY_TIMES') || engine.signal.aborted;
    if (again.length === 0 || over) return { again, rejected, reasons: { ...reasons, rejected: firstRejection } };
    stats.incValue(`${target.kind}/retry_count`);
    const backoff = settings.get('RETRY_BACKOFF_BASE') * 2 ** Math.min(tries, 40) * (0.5 + Math.random());
    const asked = Math.min(wait, settings.get('RETRY_AFTER_MAX_DELAY'));
    // An abort ends the wait, and then the next try at once.
    await Promise.allSettled([
      sleep(Math.max(Math.min(backoff, settings.get('RETRY_BACKOFF_MAX')), asked) * 1000, engine.signal),
    ]);
    left = again;
  }
}

/** Not through the downloader: robots.txt, the crawl's delays and its proxies are for the sites that it visits. */
async function post({ engine, settings }: CrawlerContext, target: Target, records: readonly string[]): Promise<Try> {
  const failed = (why: string, wait: number | null): Try => ({
    again: records,
    rejected: [],
    reasons: { again: why },
    wait,
  });
  const { default: got } = await import('got');
  let response;
  try {
    response = await got.post(target.url, {
      body: target.body(records),
      headers: { 'user-agent': `tscrapy/${version}`, ...target.headers },
      timeout: { request: settings.get('OUTBOX_TIMEOUT') * 1000 },
      retry: { limit: 0 },
      followRedirect: false,
      throwHttpErrors: false,
      signal: engine.signal,
    });
  } catch (error) {
    // Its message may repeat the URL, which may hold a secret.
    return failed(errorCode(error) ?? toError(error).name, 0);
  }
  const { statusCode: status, body, headers } = response;
  if (status >= 200 && status < 300) {
    try {
      return { ...target.read(body, records), wait: 0 };
    } catch (error) {
      return failed(toError(error).message, null);
    }
  }
  const said = body.slice(0, 200).replace(/\s+/g, ' ').trim();
  const why = `HTTP status ${status}${said && ` (${said})`}`;
  if (BAD_BODY.has(status)) return { again: [], rejected: records, reasons: { rejected: why }, wait: null };
  const asked = retryAfter(headers['retry-after'], headers.date) ?? 0;
  return failed(why, status === 408 || status === 429 || status >= 500 ? asked : null);
}
