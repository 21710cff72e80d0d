import type { CrawlerContext } from '../../api/context.js';
import type { StatsValues } from '../../api/stats.js';
import { errorCode, NotConfigured, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { History, type RunRecord } from './history-store.js';
import { checkRun, coverageKey, type MonitorResult } from './monitor-checks.js';

const WEBHOOK_TIMEOUT_MS = 10_000;

/** What the monitors make of a run. It is what the webhook gets. */
export interface Verdict {
  readonly spider: string;
  readonly passed: boolean;
  /** One line, for chat services. */
  readonly text: string;
  readonly reason: string;
  readonly monitors: readonly MonitorResult[];
  readonly stats: StatsValues;
}

/** A run did not show what `MONITORS` asks for. Its items are kept. */
export class MonitorError extends TscrapyError {
  constructor(readonly verdict: Verdict) {
    super(verdict.text);
  }
}

/** Fails a run that does not show what `MONITORS` asks for, and posts the verdict to `MONITOR_WEBHOOK`. */
export class Monitors {
  static readonly scope = 'process';
  private earlier: readonly RunRecord[] = [];
  private opened = false;

  constructor(private readonly crawler: CrawlerContext) {
    const { settings, signals, stats, worker } = crawler;
    const options = settings.get('MONITORS');
    if (Object.keys(options).length === 0 && settings.get('MONITOR_WEBHOOK') === null) throw new NotConfigured();
    if (!settings.get('STATS_ENABLED')) throw new UsageError('MONITORS needs the stats, and STATS_ENABLED is off.');
    if (options.maxItemDrop !== undefined && settings.get('STATS_HISTORY') === null) {
      throw new UsageError('MONITORS.maxItemDrop needs earlier runs to compare with. Set STATS_HISTORY.');
    }
    for (const field of Object.keys(options.fieldCoverage ?? {})) {
      signals.connect('itemScraped', (item) => isFilled(valueAt(item, field)) && stats.incValue(coverageKey(field)));
    }
    // Workers count the fields of their items, and leave the verdict to the supervisor.
    if (worker !== null) return;
    signals.connect('statsSpiderClosing', (_, reason) => (this.opened || reason === 'failed') && this.judge(reason));
  }

  async openSpider(): Promise<void> {
    const { settings, spider, worker } = this.crawler;
    this.opened = true;
    if (worker === null && settings.get('MONITORS').maxItemDrop !== undefined) {
      this.earlier = await (await History.open(this.crawler)).read(spider.name);
    }
  }

  private async judge(reason: string): Promise<void> {
    const { engine, logger, settings, spider, stats } = this.crawler;
    const monitors = checkRun(settings.get('MONITORS'), stats.getStats(), reason, this.earlier);
    const failures = monitors.filter(({ passed }) => !passed).map(({ monitor, message }) => `${monitor}: ${message}`);
    const passed = failures.length === 0;
    stats.setValue('monitors/failed_count', failures.length);
    const text = `Spider "${spider.name}" ${passed ? 'passed its monitors' : `failed its monitors. ${failures.join('; ')}`}.`;
    const verdict = { spider: spider.name, passed, text, reason, monitors, stats: stats.getStats() };
    if (passed) logger.info(text);
    await this.post(verdict);
    if (!passed && reason !== 'failed') engine.fail(new MonitorError(verdict));
  }

  /** A webhook's path is its secret, so only its origin is logged. */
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

function valueAt(item: object, field: string): unknown {
  if (field in item) return Reflect.get(item, field);
  return field
    .split('.')
    .reduce<unknown>((value, key) => (value as Record<string, unknown> | null | undefined)?.[key], item);
}

const isFilled = (value: unknown): boolean =>
  value !== undefined && value !== null && value !== '' && !(Array.isArray(value) && value.length === 0);
