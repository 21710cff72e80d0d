import type { EngineStatus } from '../../api/context.js';
import { OTHER_CAUSES, UNRUNNABLE_CAUSE, type Failure, type FailureGroup } from '../../api/failures.js';
import type { StatsValues } from '../../api/stats.js';

// The arithmetic on the counts of a job, which is a crawl that the service runs. A job has a new run each time that it
// is started, resumed or retried, and the engine counts only the current run. `pages` are the requests that succeeded,
// `failed` those that did not, and `errors` the exceptions of callbacks, middlewares and pipelines.

/** A job's counts summed over its runs. They are counted in the same way as the summary of `tscrapy crawl`. */
export interface Totals {
  readonly pages: number;
  readonly items: number;
  readonly errors: number;
  readonly failed: number;
  readonly failures: readonly FailureGroup[];
}

/** The totals of a job that has not run. */
export const NO_TOTALS: Totals = { pages: 0, items: 0, errors: 0, failed: 0, failures: [] };

/** Adds the counts and the failures of one run to those of the earlier runs. */
export function addRun(earlier: Totals, status: EngineStatus, failures: readonly FailureGroup[]): Totals {
  const groups = new Map(earlier.failures.map((group) => [group.cause, group]));
  for (const group of failures) {
    const earlierCount = groups.get(group.cause)?.count ?? 0;
    groups.set(group.cause, { ...group, count: earlierCount + group.count });
  }
  return {
    pages: earlier.pages + status.succeeded,
    items: earlier.items + status.items,
    errors: earlier.errors + status.errors,
    failed: earlier.failed + status.failed,
    failures: sortLargestFirst([...groups.values()]),
  };
}

/**
 * Subtracts the dead letters (the failures that a retry is about to repeat) from the totals, because the retry counts
 * that work again.
 */
export async function subtractDeadLetters(totals: Totals, deadLetters: AsyncIterable<Failure>): Promise<Totals> {
  let { pages, errors, failed } = totals;
  const counts = new Map(totals.failures.map(({ cause, count }) => [cause, count]));
  for await (const { cause } of deadLetters) {
    // The number of groups is limited, so a cause with no group of its own was counted under `OTHER_CAUSES`.
    const group = counts.has(cause) ? cause : OTHER_CAUSES;
    counts.set(group, (counts.get(group) ?? 0) - 1);
    // A thrown error's cause names where it was thrown, as `TypeError in the spider` does.
    const wasThrown = cause.includes(' in ');
    // A `CloseSpider` was not counted as an error. An unrunnable request (one that keeps killing its process, or whose
    // callback is missing) was not counted as failed.
    if (wasThrown && !cause.startsWith('CloseSpider ')) errors -= 1;
    if (!wasThrown && cause !== UNRUNNABLE_CAUSE) failed -= 1;
    // The page of a callback that threw has counted as succeeded, and is fetched again.
    if (cause.endsWith(' in the spider')) pages -= 1;
  }
  const groups = totals.failures.map((group) => ({ ...group, count: counts.get(group.cause)! }));
  return {
    pages: Math.max(pages, 0),
    items: totals.items,
    errors: Math.max(errors, 0),
    failed: Math.max(failed, 0),
    failures: sortLargestFirst(groups.filter(({ count }) => count > 0)),
  };
}

/**
 * Derives the totals from the stats that the job directory has saved, for a job whose folder has no `totals.sqlite`.
 */
export function totalsFromStats(stats: StatsValues): Totals {
  const count = (key: string): number => (typeof stats[key] === 'number' ? stats[key] : 0);
  return {
    pages: count('response_received_count') - count('httperror/response_ignored_count'),
    items: count('item_scraped_count'),
    errors: count('spider_exceptions/count') + count('item_error_count'),
    failed: count('request_failed_count'),
    failures: [],
  };
}

function sortLargestFirst(groups: FailureGroup[]): FailureGroup[] {
  return groups.sort((a, b) => b.count - a.count);
}
