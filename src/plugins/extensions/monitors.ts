import type { CrawlerContext } from '../../api/context.js';
import type { StatsValues } from '../../api/stats.js';
import { errorCode, NotConfigured, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { RunHistory, type RunRecord } from './history-store.js';
import { fieldCountStat, runMonitors, type MonitorResult } from './monitor-checks.js';

const WEBHOOK_TIMEOUT_MS = 10_000;

/** The result of all the monitors for one run. This is the JSON that `MONITOR_WEBHOOK` receives. */
export interface Verdict {
  /** The spider's name. */
  readonly spider: string;
  readonly passed: boolean;
  /** A summary in one line, for chat services. */
  readonly text: string;
  /** Why the crawl closed. */
  readonly reason: string;
  readonly monitors: readonly MonitorResult[];
  readonly stats: StatsValues;
}

/** The error of a run that failed a check in `MONITORS`. The run's items are kept. */
export class MonitorError extends TscrapyError {
  constructor(readonly verdict: Verdict) {
    super(verdict.text);
  }
}

/**
 * Checks a run's final stats against `MONITORS`, fails the run if a check fails, and posts the result to
 * `MONITOR_WEBHOOK`.
 */
export class Monitors {
  /** With `--workers`, this extension runs in each worker process and also in their parent, the supervisor. */
  static readonly scope = 'process';
  private earlierRuns: readonly RunRecord[] = [];
  private hasOpened = false;

  constructor(private readonly crawler: CrawlerContext) {
    const { settings, signals, stats, worker } = crawler;
    const options = settings.get('MONITORS');
    if (Object.keys(options).length === 0 && settings.get('MONITOR_WEBHOOK') === null) throw new NotConfigured();
    if (!settings.get('STATS_ENABLED')) throw new UsageError('MONITORS needs the stats, and STATS_ENABLED is off.');
    if (options.maxItemDrop !== undefined && settings.get('STATS_HISTORY') === null) {
      throw new UsageError('MONITORS.maxItemDrop needs earlier runs to compare with. Set STATS_HISTORY.');
    }
    for (const field of Object.keys(options.fieldCoverage ?? {})) {
      signals.connect('itemScraped', (item) => {
        if (hasValue(readField(item, field))) stats.incValue(fieldCountStat(field));
      });
    }
    // Worker processes only count the fields of their items. The supervisor runs the checks. `worker` is `null` in any
    // process that is not a worker process.
    if (worker !== null) return;
    signals.connect('statsSpiderClosing', (_, reason) => {
      // A crawl that never opened is reported only if it failed.
      const shouldReport = this.hasOpened || reason === 'failed';
      return shouldReport ? this.checkFinalStats(reason) : undefined;
    });
  }

  async openSpider(): Promise<void> {
    const { settings, spider, worker } = this.crawler;
    this.hasOpened = true;
    if (worker === null && settings.get('MONITORS').maxItemDrop !== undefined) {
      const history = await RunHistory.open(this.crawler);
      this.earlierRuns = await history.read(spider.name);
    }
  }

  private async checkFinalStats(reason: string): Promise<void> {
    const { engine, logger, settings, spider, stats } = this.crawler;
    const monitors = runMonitors(settings.get('MONITORS'), stats.getStats(), reason, this.earlierRuns);
    const failures = monitors.filter(({ passed }) => !passed).map(({ monitor, message }) => `${monitor}: ${message}`);
    const passed = failures.length === 0;
    stats.setValue('monitors/failed_count', failures.length);
    const summary = passed ? 'passed its monitors' : `failed its monitors. ${failures.join('; ')}`;
    const text = `Spider "${spider.name}" ${summary}.`;
    const verdict = { spider: spider.name, passed, text, reason, monitors, stats: stats.getStats() };
    if (passed) logger.info(text);
    await this.post(verdict);
    // A crawl that has already failed keeps its own error.
    if (!passed && reason !== 'failed') engine.fail(new MonitorError(verdict));
  }

  /** A failure is only logged. The log names just the webhook's origin, because the URL's path is a secret. */
  private async post(verdict: Verdict): Promise<void> {
    const url = this.crawler.settings.get('MONITOR_WEBHOOK');
    if (url === null) return;
    const { default: got, HTTPError } = await import('got');
    try {
      await got.post(url, {
        json: verdict,
        timeout: { request: WEBHOOK_TIMEOUT_MS },
        retry: { limit: 2, methods: ['POST'] },
        followRedirect: false,
      });
    } catch (error) {
      const problem =
        error instanceof HTTPError
          ? `HTTP status ${error.response.statusCode}`
          : (errorCode(error) ?? toError(error).name);
      this.crawler.logger.error(`The verdict did not reach the webhook at ${new URL(url).origin}: ${problem}.`);
    }
  }
}

/** Returns an item's field. A name with dots, such as `price.amount`, is a path, unless the item has that exact key. */
function readField(item: object, field: string): unknown {
  if (field in item) return Reflect.get(item, field);
  let value: unknown = item;
  for (const key of field.split('.')) value = (value as Record<string, unknown> | null | undefined)?.[key];
  return value;
}

function hasValue(value: unknown): boolean {
  if (Array.isArray(value)) return value.length > 0;
  return value !== undefined && value !== null && value !== '';
}
