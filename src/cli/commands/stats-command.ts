import type { StatValue } from '../../api/stats.js';
import { Crawler } from '../../crawler/crawler.js';
import { escapeControls } from '../../crawler/log-text.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { RunHistory, type RunRecord } from '../../plugins/extensions/history-store.js';
import { Spider } from '../../spiders/spider.js';
import { alignColumns } from '../terminal/table.js';

/** The flags of `tscrapy stats`. */
export interface StatsFlags extends CrawlFlags {
  runs: number;
  all?: boolean;
  json?: boolean;
}

/** The stats that are shown without `--all`, besides the count of each HTTP status. */
const MAIN_STATS = new Set([
  'elapsed_time_seconds',
  'item_scraped_count',
  'item_dropped_count',
  'item_error_count',
  'response_received_count',
  'request_failed_count',
  'spider_exceptions/count',
  'downloader/latency/p50',
  'downloader/latency/p99',
  'retry/count',
  'memusage/max',
  'monitors/failed_count',
]);
const STATUS_COUNT_STAT = /^downloader\/response_status_count\/\d+$/;

/** `tscrapy stats`: prints the latest runs in `STATS_HISTORY` side by side, for one spider or for each. */
export async function statsCommand(target: string | undefined, flags: StatsFlags): Promise<void> {
  const workspace = await Workspace.open(flags);
  // A stub is an empty spider with the given name, so the history can be read without the spider's code.
  const spider = target === undefined ? undefined : await workspace.findSpiderOrStub(target);
  const crawler = new Crawler(spider ?? new Spider(), { layers: workspace.layers });
  const { location, records } = await readHistory(crawler, spider?.name);

  const spiderNames = [...new Set(records.map((record) => record.spider))].sort();
  const runsBySpider = spiderNames.map((name) => records.filter((record) => record.spider === name).slice(-flags.runs));
  if (flags.json) {
    console.log(JSON.stringify(runsBySpider.flat()));
  } else if (runsBySpider.length > 0) {
    const tables = runsBySpider.map((runs) => formatRuns(runs, flags.all ?? false));
    console.log(escapeControls(tables.join('\n\n')));
  } else {
    console.error(`The history at ${location} has no run${spider ? ` of "${spider.name}"` : ''}.`);
  }
}

async function readHistory(crawler: Crawler, spiderName?: string): Promise<{ location: string; records: RunRecord[] }> {
  try {
    const history = await RunHistory.open(crawler);
    return { location: history.location, records: await history.read(spiderName) };
  } finally {
    // The crawler never runs. This signal closes its connection to Redis, if the history is there.
    crawler.signals.emit('engineStopped');
  }
}

/** Formats a table with a row for each stat and a column for each run, oldest first. */
function formatRuns(runs: readonly RunRecord[], showsAll: boolean): string {
  const allKeys = new Set(runs.flatMap(({ stats }) => Object.keys(stats)));
  const keys = [...allKeys].filter((key) => showsAll || MAIN_STATS.has(key) || STATUS_COUNT_STAT.test(key)).sort();
  const rows = [
    [runs[0]!.spider, ...runs.map(({ timestamp }) => formatTimestamp(timestamp))],
    ['reason', ...runs.map(({ reason }) => reason)],
  ];
  for (const key of keys) {
    const cells = runs.map(({ stats }, index) => {
      const previousRun = runs[index - 1];
      return formatCell(stats[key], previousRun && (previousRun.stats[key] ?? 0));
    });
    rows.push([key, ...cells]);
  }
  return alignColumns(rows, { gap: 3, alignRight: true });
}

/** Shortens an ISO 8601 time to the form `2026-01-31 09:30:00Z`. */
function formatTimestamp(timestamp: string): string {
  return `${timestamp.slice(0, 19).replace('T', ' ')}Z`;
}

/** Formats a stat's value, followed by its change from the previous run, as in `120 (+5)`. */
function formatCell(value: StatValue | undefined, previous: StatValue | undefined): string {
  // A count that the previous run had and this run lacks has fallen to 0.
  const hadCount = typeof previous === 'number' && previous !== 0;
  const current = value ?? (hadCount ? 0 : '-');
  if (typeof current !== 'number') return String(current);
  const change = typeof previous === 'number' ? roundFraction(current - previous) : 0;
  if (change === 0) return String(roundFraction(current));
  return `${roundFraction(current)} (${change > 0 ? '+' : ''}${change})`;
}

/** Rounds a number to three significant digits, unless it is an integer. */
function roundFraction(value: number): number {
  return Number.isInteger(value) ? value : Number(value.toPrecision(3));
}
