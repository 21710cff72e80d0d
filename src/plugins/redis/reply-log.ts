import type { CrawlerContext } from '../../api/context.js';
import type { Serializer } from '../../scheduler/serializer.js';
import { reportUnrunnable } from '../../scheduler/unrunnable.js';
import type { Reply } from './protocol.js';
import { fromLua } from './scripts.js';

/** Why a worker had to join the crawl anew, by the value of `Reply.rejoined`. */
const REJOIN_MESSAGES = {
  lost: 'This worker was taken for dead, or Redis has lost its latest writes. Its requests in flight will be fetched again.',
  ended: 'The crawl is gone from Redis: other workers have finished it while this one was silent.',
  emptied:
    'The crawl is gone from Redis, which has restarted without its data, failed over to an empty replica, or been flushed. It starts again.',
};

/**
 * Logs the events that Redis reports in its reply to one of this worker's calls. Any worker's call may be the one that
 * finds another worker dead, so the events need not be this worker's own. `wasFinished` says whether the previous reply
 * reported the crawl as finished.
 */
export function logReply(crawler: CrawlerContext, serializer: Serializer, reply: Reply, wasFinished: boolean): void {
  const { logger } = crawler;
  const { rejoined, buried: deadWorkers, culprits: poisonRequests, unwritten } = reply;
  // A worker that already knew the crawl to be finished has lost no work, unless Redis has lost its data.
  if (rejoined && (rejoined === 'emptied' || !wasFinished)) logger.warn(REJOIN_MESSAGES[rejoined]);
  if (deadWorkers) logger.warn(`Workers found dead: ${deadWorkers}. Their requests are queued again.`);
  // These requests keep killing workers. Redis has already taken them out of the queue, and keeps them for a retry.
  for (const data of fromLua(poisonRequests)) {
    reportUnrunnable(crawler, serializer, data, 'three workers died while it was in flight');
  }
  if (unwritten && reply.finished) {
    logger.warn(
      `Items that no feed has written: ${unwritten}. They are kept for a worker that is started with a feed.`,
    );
  }
}
