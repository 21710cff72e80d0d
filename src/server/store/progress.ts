import type { EngineStatus } from '../../api/context.js';
import type { FailureGroup } from '../../api/failures.js';
import type { JobTally } from './job.js';

// What the service records about a job (a crawl that it runs) for the API and the dashboard. A job has one "run" for
// each time that it is started or resumed. `tally` has the counts over all the runs, and `engine` those of the current
// run.

/** How many of a job's latest error messages are kept. */
export const MAX_KEPT_ERRORS = 20;
const MAX_SERIES_POINTS = 180;

/** An error that a job has logged. `time` is in milliseconds since 1970. */
export interface LoggedError {
  readonly time: number;
  readonly message: string;
}

/** The state of a job's running crawl, which the crawl sends to the service every second. */
export interface CrawlSnapshot {
  readonly tally: JobTally;
  /** The outstanding failures, summed over the job's runs. A failure leaves this list when a retry queues it again. */
  readonly failures: readonly FailureGroup[];
  readonly engine: EngineStatus;
  readonly stats: Readonly<Record<string, unknown>>;
  readonly memoryBytes: number;
  /** The latest items of the current run, with long values truncated. A resumed run has none at first. */
  readonly samples: readonly unknown[];
  /**
   * In a snapshot, the errors that were logged since the previous snapshot. In a `JobProgress`, the job's latest
   * `MAX_KEPT_ERRORS`.
   */
  readonly errors: readonly LoggedError[];
}

/** A job's counts at one moment. */
export type SeriesPoint = readonly [time: number, pages: number, items: number, queued: number];

/**
 * A job's latest snapshot, with the history that the dashboard shows. The job store keeps this as JSON. `failures` is
 * left out because it is stored in the job's own record (`Job.failures`).
 */
export interface JobProgress extends Omit<CrawlSnapshot, 'failures'> {
  readonly series: readonly SeriesPoint[];
}

/** Returns a job's progress after one more snapshot. The earlier samples stay until the current run has an item. */
export function applySnapshot(previous: JobProgress | undefined, snapshot: CrawlSnapshot): JobProgress {
  const { pages, items, queued } = snapshot.tally;
  const point: SeriesPoint = [Date.now(), pages, items, queued];
  return {
    tally: snapshot.tally,
    engine: snapshot.engine,
    stats: snapshot.stats,
    memoryBytes: snapshot.memoryBytes,
    samples: snapshot.samples.length > 0 ? snapshot.samples : (previous?.samples ?? []),
    errors: [...(previous?.errors ?? []), ...snapshot.errors].slice(-MAX_KEPT_ERRORS),
    series: downsample([...(previous?.series ?? []), point]),
  };
}

/**
 * If the series is too long, drops the point whose neighbours are closest in time. The points therefore cover a job of
 * any length evenly.
 */
function downsample(series: SeriesPoint[]): SeriesPoint[] {
  if (series.length <= MAX_SERIES_POINTS) return series;
  // `gaps[index]` is the time between the two neighbours of `series[index + 1]`.
  const gaps = series.slice(2).map(([time], index) => time - series[index]![0]);
  const densestIndex = gaps.indexOf(Math.min(...gaps)) + 1;
  return series.toSpliced(densestIndex, 1);
}
