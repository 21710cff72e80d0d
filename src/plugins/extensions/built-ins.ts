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
 * The extensions that every crawler loads, each with its order. An extension that is turned off throws `NotConfigured`.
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
  [FailedFile, 0],
  [StatsHistory, 0],
  [Collection, 0],
];
