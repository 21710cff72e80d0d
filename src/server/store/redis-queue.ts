import { randomUUID } from 'node:crypto';
import type { ConnectionOptions, Queue, Worker } from 'bullmq';
import type { Client } from '../../plugins/redis/client.js';
import type { Claim } from './job-store.js';
import type { Job } from './job.js';

const NAME = 'queue';
/** BullMQ's priorities are whole numbers from 1 to 2^21, and the lowest goes first. */
const MIDDLE_PRIORITY = 2 ** 20;

/** BullMQ refuses an id that is a number or has a colon. */
const ticketOf = (id: string): string => `job-${encodeURIComponent(id)}`;

export interface QueueClaim extends Claim {
  /** Ends the claim, and offers the job again after `ms`. */
  postpone(ms: number): Promise<void>;
}

/** The order and the locks of unfinished jobs, in BullMQ. It returns those of a dead service to the queue. */
export class RedisQueue {
  private readonly queue: Queue;
  private readonly worker: Worker;

  constructor(
    bullmq: typeof import('bullmq'),
    client: Client,
    prefix: string,
    private readonly lockDuration: number,
    onError: (error: Error) => void,
  ) {
    // The version check needs INFO, which a user may be denied.
    const shared = { connection: client as ConnectionOptions, prefix, skipVersionCheck: true };
    this.queue = new bullmq.Queue(NAME, {
      ...shared,
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
      streams: { events: { maxLen: 1000 } },
    }).on('error', onError);
    this.worker = new bullmq.Worker(NAME, null, {
      ...shared,
      lockDuration,
      stalledInterval: Math.ceil(lockDuration / 5),
      // A job is not to blame for the deaths of services.
      maxStalledCount: 2 ** 30,
    }).on('error', onError);
  }

  async open(): Promise<void> {
    await this.queue.waitUntilReady();
    await this.worker.startStalledCheckTimer();
  }

  /** Does nothing if the job is there already. */
  async add({ id, priority, runs }: Job): Promise<void> {
    const rank = Math.min(Math.max(MIDDLE_PRIORITY - Math.round(priority * 100), 1), 2 * MIDDLE_PRIORITY - 1);
    await this.queue.add(id, {}, { jobId: ticketOf(id), priority: runs > 0 ? 0 : rank });
  }

  /** Does nothing if the job is claimed. */
  async remove(id: string): Promise<void> {
    await this.queue.remove(ticketOf(id));
  }

  async claim(): Promise<QueueClaim | undefined> {
    const token = randomUUID();
    const ticket = (await this.worker.getNextJob(token, { block: false })) as
      Awaited<ReturnType<Worker['getNextJob']>> | undefined;
    if (!ticket) return undefined;
    const renew = async (): Promise<boolean> => (await ticket.extendLock(token, this.lockDuration)) === 1;
    return {
      id: ticket.name,
      renew,
      postpone: (ms) => ticket.moveToDelayed(Date.now() + ms, token),
      async release(finished) {
        if (!(await renew())) return;
        if (finished) return void (await ticket.moveToCompleted(null, token, false));
        // Jobs with no priority go before all that have one.
        await ticket.changePriority({ priority: 0 });
        await ticket.moveToWait(token);
      },
    };
  }

  /** Those of `ids` that are in none of these states. */
  async notAmong(ids: string[], ...states: ('active' | 'waiting' | 'prioritized' | 'delayed')[]): Promise<string[]> {
    const present = new Set(ids.length > 0 ? await this.queue.getRanges(states, 0, -1) : []);
    return ids.filter((id) => !present.has(ticketOf(id)));
  }

  async close(): Promise<void> {
    await this.worker.close(true);
    await this.queue.close();
  }
}
