import { randomUUID } from 'node:crypto';
import type { ConnectionOptions, Queue, Worker } from 'bullmq';
import type { Client } from '../../plugins/redis/client.js';
import type { JobClaim } from './job-store.js';
import type { Job } from './job.js';

const QUEUE_NAME = 'queue';
/** BullMQ's priorities are integers from 1 to 2^21, and the lowest goes first. A job of priority 0 gets the middle. */
const MIDDLE_PRIORITY = 2 ** 20;
/** A job's priority may be a fraction, of which two decimals are kept. */
const PRIORITY_SCALE = 100;
/** In BullMQ, the entries that have no priority go before all that have one. */
const FRONT_OF_QUEUE = 0;
/** How many times within the duration of a lock BullMQ looks for expired locks. */
const STALL_CHECKS_PER_LOCK = 5;

/** Returns the id of a job's entry in BullMQ, which refuses an id that is a number or has a colon. */
const toEntryId = (jobId: string): string => `job-${encodeURIComponent(jobId)}`;

/** Converts a job's priority, of which the highest goes first, to BullMQ's range and direction. */
function toQueuePriority(jobPriority: number): number {
  const priority = MIDDLE_PRIORITY - Math.round(jobPriority * PRIORITY_SCALE);
  return Math.min(Math.max(priority, 1), 2 * MIDDLE_PRIORITY - 1);
}

/** A service's exclusive right to run a job, backed by BullMQ's lock on the job's entry. */
export interface QueueClaim extends JobClaim {
  /** Ends the claim, and offers the job again after `delayMs`. */
  postpone(delayMs: number): Promise<void>;
}

/**
 * The queue of unfinished jobs that services share, kept in BullMQ. An entry has only a job's id: `RedisJobStore` keeps
 * the records. BullMQ orders the entries, locks each claimed entry, and queues an entry again when its lock expires
 * because the service has died.
 *
 * A job is a crawl, and a service is one `tscrapy serve` process. The BullMQ worker has no processor: a service takes
 * entries with `claim` when it has capacity, and renews their locks itself.
 */
export class RedisQueue {
  private readonly queue: Queue;
  private readonly worker: Worker;

  constructor(
    bullmq: typeof import('bullmq'),
    client: Client,
    prefix: string,
    private readonly lockDurationMs: number,
    onError: (error: Error) => void,
  ) {
    // The version check needs INFO, which the Redis user may not be allowed to run.
    const shared = { connection: client as ConnectionOptions, prefix, skipVersionCheck: true };
    this.queue = new bullmq.Queue(QUEUE_NAME, {
      ...shared,
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
      streams: { events: { maxLen: 1000 } },
    }).on('error', onError);
    this.worker = new bullmq.Worker(QUEUE_NAME, null, {
      ...shared,
      lockDuration: lockDurationMs,
      stalledInterval: Math.ceil(lockDurationMs / STALL_CHECKS_PER_LOCK),
      // The death of a service is not the job's fault, so BullMQ must never fail a job for it.
      maxStalledCount: 2 ** 30,
    }).on('error', onError);
  }

  async open(): Promise<void> {
    await this.queue.waitUntilReady();
    await this.worker.startStalledCheckTimer();
  }

  /** Queues a job, unless it is queued already. A job that has run before goes to the front. */
  async add({ id, priority, runs }: Job): Promise<void> {
    const queuePriority = runs > 0 ? FRONT_OF_QUEUE : toQueuePriority(priority);
    await this.queue.add(id, {}, { jobId: toEntryId(id), priority: queuePriority });
  }

  /** Removes a job from the queue, unless the job is claimed. */
  async remove(id: string): Promise<void> {
    await this.queue.remove(toEntryId(id));
  }

  /** Locks the first entry of the queue, or returns `undefined` if the queue is empty. */
  async claim(): Promise<QueueClaim | undefined> {
    const token = randomUUID();
    const entry = (await this.worker.getNextJob(token, { block: false })) as
      Awaited<ReturnType<Worker['getNextJob']>> | undefined;
    if (!entry) return undefined;
    const renew = async (): Promise<boolean> => (await entry.extendLock(token, this.lockDurationMs)) === 1;
    return {
      id: entry.name,
      renew,
      postpone: (delayMs) => entry.moveToDelayed(Date.now() + delayMs, token),
      async release(isFinished) {
        const isStillLocked = await renew();
        if (!isStillLocked) return;
        if (isFinished) {
          const fetchesNextEntry = false;
          await entry.moveToCompleted(null, token, fetchesNextEntry);
        } else {
          // An interrupted job resumes before any new job starts.
          await entry.changePriority({ priority: FRONT_OF_QUEUE });
          await entry.moveToWait(token);
        }
      },
    };
  }

  /** Returns the job ids among `ids` whose entry is in none of BullMQ's `states`, or that have no entry. */
  async findMissing(ids: string[], states: ('active' | 'waiting' | 'prioritized' | 'delayed')[]): Promise<string[]> {
    const present = new Set(ids.length > 0 ? await this.queue.getRanges(states, 0, -1) : []);
    return ids.filter((id) => !present.has(toEntryId(id)));
  }

  async close(): Promise<void> {
    const skipsWaiting = true;
    await this.worker.close(skipsWaiting);
    await this.queue.close();
  }
}
