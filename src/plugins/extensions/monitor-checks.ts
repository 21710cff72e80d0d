import type { MonitorOptions } from '../../api/settings/monitoring-settings.js';
import type { StatsValues } from '../../api/stats.js';
import type { RunRecord } from './history-store.js';

/** `maxItemDrop` compares a run with the median of up to this many earlier runs. With no earlier run, it passes. */
const BASELINE_RUNS = 5;
/** Allows for the rounding of floating-point shares. */
const EPSILON = 1e-9;
const ERROR_STATS = ['request_failed_count', 'spider_exceptions/count', 'item_error_count'];

/**
 * The stat that names what a run has crawled, for a spider that crawls several things, such as different sites. A run
 * is compared only with the earlier runs that have the same value.
 */
export const SERIES_STAT = 'monitors/series';

/** The result of one check of the `MONITORS` setting. */
export interface MonitorResult {
  /** The name of the option in `MONITORS`. */
  readonly monitor: string;
  readonly passed: boolean;
  /** States the actual and the expected value. */
  readonly message: string;
}

/** Returns the name of the stat that counts the items in which `field` has a value. */
export const fieldCountStat = (field: string): string => `item_field_count/${field}`;

/**
 * Applies each monitor in `options` to the final stats of a run that closed for `reason`. `history` has the spider's
 * earlier runs.
 */
export function runMonitors(
  options: MonitorOptions,
  stats: StatsValues,
  reason: string,
  history: readonly RunRecord[],
): MonitorResult[] {
  const { minItems, maxErrors, unwantedStatuses = [], finishReasons, fieldCoverage = {}, maxItemDrop } = options;
  const results: MonitorResult[] = [];
  if (finishReasons) results.push(checkFinishReason(reason, finishReasons));
  // Without that option any reason is accepted, except that a failed crawl never passes.
  else if (reason === 'failed') results.push({ monitor: 'finishReasons', passed: false, message: 'the crawl failed' });
  if (minItems !== undefined) results.push(checkMinItems(stats, minItems));
  if (maxErrors !== undefined) results.push(checkMaxErrors(stats, maxErrors));
  for (const [status, maxCount] of toStatusLimits(unwantedStatuses)) results.push(checkStatus(stats, status, maxCount));
  for (const [field, minShare] of Object.entries(fieldCoverage)) results.push(checkCoverage(stats, field, minShare));
  if (maxItemDrop !== undefined) results.push(checkItemDrop(stats, history, maxItemDrop));
  return results;
}

const readCount = (stats: StatsValues, key: string): number => Number(stats[key] ?? 0);
const countItems = (stats: StatsValues): number => readCount(stats, 'item_scraped_count');

/** Formats a share from 0 to 1 as a percentage, rounded down to one decimal. */
const formatPercent = (share: number): string => `${Math.floor(share * 1000 + EPSILON) / 10}%`;

function checkFinishReason(reason: string, allowedReasons: readonly string[]): MonitorResult {
  const message = `closed as ${reason}, expected ${allowedReasons.join(' or ')}`;
  return { monitor: 'finishReasons', passed: allowedReasons.includes(reason), message };
}

function checkMinItems(stats: StatsValues, minItems: number): MonitorResult {
  const items = countItems(stats);
  return { monitor: 'minItems', passed: items >= minItems, message: `${items} items, expected at least ${minItems}` };
}

function checkMaxErrors(stats: StatsValues, maxErrors: number): MonitorResult {
  const errors = ERROR_STATS.reduce((sum, key) => sum + readCount(stats, key), 0);
  const message = `${errors} errors, expected at most ${maxErrors}`;
  return { monitor: 'maxErrors', passed: errors <= maxErrors, message };
}

/** Returns the highest count that is allowed for each status. A plain list of statuses allows none. */
function toStatusLimits(option: NonNullable<MonitorOptions['unwantedStatuses']>): [status: string, maxCount: number][] {
  if (Array.isArray(option)) return option.map((status) => [String(status), 0]);
  return Object.entries(option as Record<string, number>);
}

function checkStatus(stats: StatsValues, status: string, maxCount: number): MonitorResult {
  // Responses for robots.txt are left out, because a site that has no such file is no fault of the crawl.
  const count =
    readCount(stats, `downloader/response_status_count/${status}`) -
    readCount(stats, `robotstxt/response_status_count/${status}`);
  const message = `${count} responses with status ${status}, expected at most ${maxCount}`;
  return { monitor: 'unwantedStatuses', passed: count <= maxCount, message };
}

function checkCoverage(stats: StatsValues, field: string, minShare: number): MonitorResult {
  const items = countItems(stats);
  const share = items > 0 ? readCount(stats, fieldCountStat(field)) / items : 0;
  const message = `${field} is in ${formatPercent(share)} of ${items} items, expected at least ${formatPercent(minShare)}`;
  return { monitor: 'fieldCoverage', passed: share >= minShare, message };
}

function checkItemDrop(stats: StatsValues, history: readonly RunRecord[], maxDrop: number): MonitorResult {
  const items = countItems(stats);
  const baseline = medianItemCount(history.filter((run) => run.stats[SERIES_STAT] === stats[SERIES_STAT]));
  // With no earlier run, or a median of no items, nothing can have dropped.
  const drop = baseline ? 1 - items / baseline : 0;
  const message =
    baseline === undefined
      ? 'there is no earlier run to compare with'
      : `${items} items against ${baseline} in earlier runs, expected a drop of at most ${formatPercent(maxDrop)}`;
  return { monitor: 'maxItemDrop', passed: drop <= maxDrop + EPSILON, message };
}

/**
 * Returns the median number of items in the latest runs whose close reason was `finished`. Runs that failed or were
 * stopped early are left out, or a broken spider would soon become the baseline.
 */
function medianItemCount(runs: readonly RunRecord[]): number | undefined {
  const finishedRuns = runs.filter(({ reason }) => reason === 'finished').slice(-BASELINE_RUNS);
  const counts = finishedRuns.map(({ stats }) => countItems(stats)).sort((a, b) => a - b);
  return counts[Math.floor(counts.length / 2)];
}
