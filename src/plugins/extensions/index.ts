// The built-in extensions: components that listen to a crawl's signals in order to count, log, limit or report on it.
export { CloseSpiderLimits } from './close-spider-limits.js';
export { Collection } from './collection.js';
export { CoreStats } from './core-stats.js';
export { FailedFile } from './failed-file.js';
export { StatsHistory } from './history.js';
export { HostStats } from './host-stats.js';
export { LatencyStats } from './latency-stats.js';
export { LogCounts } from './log-counts.js';
export { LogStats } from './log-stats.js';
export { MemoryUsage } from './memory-usage.js';
export { PrometheusMetrics } from './metrics.js';
export { MonitorError, Monitors, type Verdict } from './monitors.js';
export { PeriodicLog } from './periodic-log.js';
export { StatsFile } from './stats-file.js';
