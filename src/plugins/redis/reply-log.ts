import type { CrawlerContext } from '../../api/context.js';
import type { Serializer } from '../../scheduler/serializer.js';
import { reportSetAside } from '../../scheduler/unrunnable.js';
import type { Reply } from './protocol.js';
import { fromLua } from './scripts.js';

const REJOINED = {
  lost: 'This worker was taken for dead, or Redis has lost its latest writes. Its requests in flight will be fetched again.',
  ended: 'The crawl is gone from Redis: other workers have finished it while this one was silent.',
  emptied:
    'The crawl is gone from Redis, which has restarted without its data, failed over to an empty replica, or been flushed. It starts again.',
};

/** Logs what a reply says has happened to the crawl. `wasFinished` is what the reply before it said. */
export function reportNews(crawler: CrawlerContext, packer: Serializer, reply: Reply, wasFinished: boolean): void {
  const { logger } = crawler;
  const { rejoined, buried, culprits, unwritten } = reply;
  if (rejoined && (rejoined === 'emptied' || !wasFinished)) logger.warn(REJOINED[rejoined]);
  if (buried) logger.warn(`Workers found dead: ${buried}. Their requests are queued again.`);
  for (const data of fromLua(culprits)) {
    reportSetAside(crawler, packer, data, 'three workers died while it was in flight');
  }
  if (unwritten && reply.finished) {
    logger.warn(
      `Items that no feed has written: ${unwritten}. They are kept for a worker that is started with a feed.`,
    );
  }
}
