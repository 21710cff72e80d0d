import type { MonitorOptions } from '../../api/settings/watch-settings.js';
import type { StatsValues } from '../../api/stats.js';
import type { RunRecord } from './history-store.js';

/** The median of this many earlier runs is what a run is compared with. */
const BASELINE_RUNS = 5;

/** The stat that names what a run has crawled, where one spider crawls several things. Only like runs are compared. */
export const SERIES_STAT = 'monitors/series';

/** What one monitor found. */
export interface MonitorResult {
  readonly monitor: string;
  readonly passed: boolean;
  readonly message: string;
}

const percent = (share: number): string => `${Math.floor(share * 1000 + 1e-9) / 10}%`;
const numberAt = (stats: StatsValues, key: string): number => Number(stats[key] ?? 0);

export const coverageKey = (field: string): string => `item_field_count/${field}`;

/** Judges a run that closed for `reason`. `earlier` is the spider's history. */
export function checkRun(
  options: MonitorOptions,
  stats: StatsValues,
  reason: string,
  earlier: readonly RunRecord[],
): MonitorResult[] {
  const { minItems, maxErrors, unwantedStatuses = [], finishReasons, fieldCoverage = {}, maxItemDrop } = options;
  const results: MonitorResult[] = [];
  const add = (monitor: string, passed: boolean, message: string): unknown =>
    results.push({ monitor, passed, message });
  const items = numberAt(stats, 'item_scraped_count');

  if (finishReasons) {
    add('finishReasons', finishReasons.includes(reason), `closed as ${reason}, expected ${finishReasons.join(' or ')}`);
  } else if (reason === 'failed') add('finishReasons', false, 'the crawl failed');
  if (minItems !== undefined) add('minItems', items >= minItems, `${items} items, expected at least ${minItems}`);
  if (maxErrors !== undefined) {
    const keys = ['request_failed_count', 'spider_exceptions/count', 'item_error_count'];
    const errors = keys.reduce((sum, key) => sum + numberAt(stats, key), 0);
    add('maxErrors', errors <= maxErrors, `${errors} errors, expected at most ${maxErrors}`);
  }
  const limits = Array.isArray(unwantedStatuses)
    ? unwantedStatuses.map((status: number) => [status, 0] as const)
    : Object.entries<number>(unwantedStatuses as Record<string, number>);
  for (const [status, most] of limits) {
    // A missing robots.txt is no fault of the crawl's.
    const count =
      numberAt(stats, `downloader/response_status_count/${status}`) -
      numberAt(stats, `robotstxt/response_status_count/${status}`);
    add('unwantedStatuses', count <= most, `${count} responses with status ${status}, expected at most ${most}`);
  }
  for (const [field, least] of Object.entries(fieldCoverage)) {
    const share = items > 0 ? numberAt(stats, coverageKey(field)) / items : 0;
    add(
      'fieldCoverage',
      share >= least,
      `${field} is in ${percent(share)} of ${items} items, expected at least ${percent(least)}`,
    );
  }
  if (maxItemDrop !== undefined) {
    const usual = usualItems(earlier.filter((run) => run.stats[SERIES_STAT] === stats[SERIES_STAT]));
    const drop = usual ? 1 - items / usual : 0;
    const message = `${items} items against ${usual} in earlier runs, expected a drop of at most ${percent(maxItemDrop)}`;
    add(
      'maxItemDrop',
      drop <= maxItemDrop + 1e-9,
      usual === undefined ? 'there is no earlier run to compare with' : message,
    );
  }
  return results;
}

/** Runs that were cut short or failed do not count, or a broken spider would soon be the norm. */
function usualItems(earlier: readonly RunRecord[]): number | undefined {
  const good = earlier.filter(({ reason }) => reason === 'finished').slice(-BASELINE_RUNS);
  const counts = good.map(({ stats }) => numberAt(stats, 'item_scraped_count')).sort((a, b) => a - b);
  return counts[counts.length >> 1];
}
