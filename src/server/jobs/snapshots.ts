import type { CrawlerContext } from '../../api/context.js';
import type { Stats, StatsValues } from '../../api/stats.js';
import { toError } from '../../base/errors/errors.js';
import type { CrawlResult } from '../../crawler/crawler.js';
import { toJson } from '../../feeds/format.js';
import type { Item } from '../../items/item.js';
import { KEPT_ERRORS, type Snapshot } from '../store/progress.js';
import type { JobCounter } from './job-counter.js';
import { latestError } from './job-log.js';

const REPORT_EVERY_MS = 1000;
const SAMPLES = 5;
const LONGEST_TEXT = 300;
const MOST_ENTRIES = 30;
const LONGEST_SAMPLE = 10_000;

/** Reports on a crawl every second, and once more when the function returned is called, with its result if it has one. */
export function observe(
  crawler: CrawlerContext,
  counter: JobCounter,
  log: string,
  hear: (snapshot: Snapshot) => void,
): (result?: CrawlResult) => void {
  const { engine, signals } = crawler;
  const [samples, errors]: [Item[], Snapshot['errors'][number][]] = [[], []];
  let table: Stats | undefined;
  let final: StatsValues | undefined;

  function report(): void {
    const status = engine.status();
    const stats = final ?? table?.getStats();
    if (!stats) return;
    const { failures, ...counts } = counter.save();
    hear({
      tally: { ...counts, queued: status.queued, deadLetters: status.deadLetters },
      failures,
      engine: status,
      stats,
      memoryBytes: process.memoryUsage.rss(),
      samples: samples.map(shorten),
      errors: errors.splice(0),
    });
  }

  counter.attach(crawler);
  signals.connect('spiderOpened', () => {
    table = crawler.stats;
    counter.start(crawler, table.getStats());
    report();
  });
  signals.connect('statsSpiderClosed', (_spider, _reason, values) => void ('start_time' in values && (final = values)));
  signals.connect('itemScraped', (item) => void (samples.push(item) > SAMPLES && samples.shift()));
  signals.connect('logWritten', (level) => {
    if ((level !== 'ERROR' && level !== 'CRITICAL') || errors.length >= KEPT_ERRORS) return;
    errors.push({ time: Date.now(), message: latestError(log) ?? 'An error too long to show here. See the log.' });
  });
  const timer = setInterval(report, REPORT_EVERY_MS);
  return (result) => {
    clearInterval(timer);
    // A stored crawl that had finished just before a kill does not open its spider again.
    if (result && !table) counter.start(crawler, result.stats);
    final ??= result?.stats;
    report();
  };
}

function shorten(item: Item): unknown {
  try {
    const short: unknown = JSON.parse(toJson(item), (_, value: unknown) => {
      if (typeof value === 'string') return value.length > LONGEST_TEXT ? `${value.slice(0, LONGEST_TEXT)}…` : value;
      if (typeof value !== 'object' || value === null) return value;
      if (!Array.isArray(value)) return Object.fromEntries(Object.entries(value).slice(0, MOST_ENTRIES));
      return value.length > MOST_ENTRIES ? [...(value as unknown[]).slice(0, MOST_ENTRIES), '…'] : (value as unknown[]);
    });
    const text = JSON.stringify(short);
    return text.length > LONGEST_SAMPLE ? { '(cut)': `${text.slice(0, LONGEST_TEXT)}…` } : short;
  } catch (error) {
    return { '(not shown)': toError(error).message };
  }
}
