import type { EngineStatus } from '../../api/context.js';
import type { FailureGroup } from '../../api/failures.js';
import type { Tally } from './job.js';

export const KEPT_ERRORS = 20;
const KEPT_POINTS = 180;

/** What a running crawl reports of itself. */
export interface Snapshot {
  readonly tally: Tally;
  /** The failures of all the job's runs that no retry has taken up. */
  readonly failures: readonly FailureGroup[];
  readonly engine: EngineStatus;
  readonly stats: Readonly<Record<string, unknown>>;
  readonly memoryBytes: number;
  /** The latest items, with long values cut. */
  readonly samples: readonly unknown[];
  /** Those logged since the last snapshot. */
  readonly errors: readonly { time: number; message: string }[];
}

export type Point = readonly [time: number, pages: number, items: number, queued: number];

/** A job's latest snapshot, with the history that its charts show. */
export interface Progress extends Omit<Snapshot, 'failures'> {
  readonly series: readonly Point[];
}

export function advance(progress: Progress | undefined, snapshot: Snapshot): Progress {
  const { pages, items, queued } = snapshot.tally;
  return {
    tally: snapshot.tally,
    engine: snapshot.engine,
    stats: snapshot.stats,
    memoryBytes: snapshot.memoryBytes,
    samples: snapshot.samples.length > 0 ? snapshot.samples : (progress?.samples ?? []),
    errors: [...(progress?.errors ?? []), ...snapshot.errors].slice(-KEPT_ERRORS),
    series: thin([...(progress?.series ?? []), [Date.now(), pages, items, queued]]),
  };
}

/** Drops the point whose neighbours are closest, so that a job of any length is covered evenly. */
function thin(series: Point[]): Point[] {
  if (series.length <= KEPT_POINTS) return series;
  const gaps = series.slice(2).map(([time], index) => time - series[index]![0]);
  return series.toSpliced(gaps.indexOf(Math.min(...gaps)) + 1, 1);
}
