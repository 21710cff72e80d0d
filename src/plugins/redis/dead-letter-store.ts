import type { CrawlerContext } from '../../api/context.js';
import type { DeadLetterCounts } from '../../api/failures.js';
import type { DeadLetterStore } from '../../api/scheduler/dead-letter-store.js';
import type { Lease, SeedLease } from '../../api/scheduler/request-queue.js';
import { UsageError } from '../../base/errors/errors.js';
import type { Serializer } from '../../scheduler/serializer.js';
import { reportUnrunnable } from '../../scheduler/unrunnable.js';
import type { RedisConnection } from './connection.js';
import { DeadLetterAdmin } from './dead-letter-admin.js';
import type { LeaseRegistry } from './lease-registry.js';
import type { GrantedLease } from './protocol.js';
import type { WorkerLink } from './worker-link.js';

/**
 * One worker's access to the dead letters in Redis: work that has failed, and requests that keep killing workers or
 * whose callback is missing. Ordinary failures do not pass through here: the request queue stores them together with
 * the other output of their request.
 *
 * Dead letters are kept for a later retry. A lease is a request that Redis has lent to this worker. `link` batches this
 * worker's operations into calls of a Lua script: `send` waits for an operation's result, and `post` does not. The
 * reply to every call has the current counts.
 */
export class RedisDeadLetterStore implements Partial<DeadLetterStore> {
  constructor(
    private readonly crawler: CrawlerContext,
    private readonly link: WorkerLink,
    private readonly registry: LeaseRegistry,
    private readonly serializer: Serializer,
  ) {}

  /** The counts of the last reply, or `undefined` until the worker has joined a crawl. */
  get deadLetters(): DeadLetterCounts | undefined {
    return this.link.lastReply?.deadLetters;
  }

  /**
   * Ends a lease whose worker process has crashed, and counts the crash against its request. Redis queues the request
   * again, or dead-letters it at its third crash. A `SeedLease`, the right to run the start requests, passes to another
   * worker.
   */
  async bury(lease: Lease | SeedLease): Promise<void> {
    await this.link.send({ op: 'bury', id: this.registry.end(lease) });
  }

  /** Ends a lease whose request cannot be run because of `problem`, and dead-letters the request. */
  addUnrunnable({ id, data }: GrantedLease, problem: string): void {
    // With a `problem`, Redis dead-letters the request and does not queue it again.
    this.link.post({ op: 'giveBack', id, problem });
    reportUnrunnable(this.crawler, this.serializer, data, problem);
  }

  /** Queues all dead letters again, for `--retry-failed`. The worker has not joined the crawl yet. */
  async requeueAll(connection: RedisConnection): Promise<void> {
    const { logger, settings } = this.crawler;
    if (settings.get('SCHEDULER_FLUSH_ON_START')) {
      throw new UsageError('SCHEDULER_FLUSH_ON_START would clear what --retry-failed is to retry. Leave one out.');
    }
    const count = await new DeadLetterAdmin(connection, settings).requeue();
    if (count > 0) logger.info(`Dead letters queued again: ${count}.`);
  }
}
