import type { CrawlerContext } from '../api/context.js';
import type { Failure } from '../api/failures.js';
import type { Serializer } from './serializer.js';

/** Counts, logs and signals that a store sets the request stored as `data` aside. Returns the failure to keep with it. */
export function reportSetAside(crawler: CrawlerContext, packer: Serializer, data: string, problem: string): Failure {
  const failure = packer.describeSetAside(data, problem);
  crawler.stats.incValue('scheduler/set_aside');
  crawler.logger.error(`${packer.describe(data)} is set aside: ${problem}.`);
  crawler.signals.emit('failureRecorded', failure);
  return failure;
}
