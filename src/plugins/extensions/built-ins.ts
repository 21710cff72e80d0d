import type { BuiltIns } from '../../api/components.js';
import { CloseSpiderLimits } from './close-spider-limits.js';
import { Collection } from './collection.js';
import { CoreStats } from './core-stats.js';
import { FailedFile } from './failed-file.js';
import { StatsHistory } from './history.js';
import { HostStats } from './host-stats.js';
import { LatencyStats } from './latency-stats.js';
import { LogCounts } from './log-counts.js';
import { LogStats } from './log-stats.js';
import { MemoryUsage } from './memory-usage.js';
import { PrometheusMetrics } from './metrics.js';
import { Monitors } from './monitors.js';
import { PeriodicLog } from './periodic-log.js';
import { StatsFile } from './stats-file.js';

/**
 * The extensions that every crawler tries to build, each with its order number. One that the settings turn off throws
 * `NotConfigured`, and is skipped. An extension has no required method, so its type is just `object`.
 *
 * Extensions are built and opened in ascending order, so the number 0 puts these before a user's, which get 500 by
 * default. Equal numbers keep the sequence of this list. That sequence matters where two extensions handle the
 * same signal, since handlers run in the order in which they were connected.
 */
export const builtInExtensions: BuiltIns<object> = [
  [CoreStats, 0],
  [LogStats, 0],
  [CloseSpiderLimits, 0],
  [MemoryUsage, 0],
  [LatencyStats, 0],
  [HostStats, 0],
  [PeriodicLog, 0],
  [PrometheusMetrics, 0],
  [Monitors, 0],
  [LogCounts, 0],
  [StatsFile, 0],
  // Writes the failed requests and items to FAILED_FILE.
  [FailedFile, 0],
  [StatsHistory, 0],
  // Stores the stats, and data that a spider posts, as JSON records under COLLECTION_URI.
  [Collection, 0],
];
