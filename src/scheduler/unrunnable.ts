import type { CrawlerContext } from '../api/context.js';
import type { Failure } from '../api/failures.js';
import type { Serializer } from './serializer.js';

/**
 * Counts, logs and signals a queued request that cannot be run, because it keeps killing its process or its callback is
 * missing. `data` is the serialized request. Returns the failure to store with the request, which is kept for a later
 * retry.
 */
export function reportUnrunnable(
  crawler: CrawlerContext,
  serializer: Serializer,
  data: string,
  problem: string,
): Failure {
  const failure = serializer.describeUnrunnable(data, problem);
  crawler.stats.incValue('scheduler/set_aside');
  crawler.logger.error(`${serializer.describe(data)} is set aside: ${problem}.`);
  crawler.signals.emit('failureRecorded', failure);
  return failure;
}
