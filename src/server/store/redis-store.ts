import { Settings } from '../../api/settings/settings.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';
import { redisAddress } from '../../plugins/redis/address.js';
import { connect, type Client } from '../../plugins/redis/client.js';
import { evictionWarning } from '../../plugins/redis/eviction-policy.js';
import { listRank, type JobClaim, type Firing, type JobStore, type AddRefusal, type SiteBusy } from './job-store.js';
import { JOB_STATES, parseJob, REQUEUED, type Job, type JobState } from './job.js';
import type { JobProgress } from './progress.js';
import { RedisQueue } from './redis-queue.js';
import { loadJobScript, SCRIPT_KEYS, type JobScriptName } from './redis-scripts.js';

/** The version of the layout of the keys, which is recorded under the key `format`. */
const FORMAT = 1;
const OPEN_ADVICE = 'The service needs a writable Redis with free memory, and a user who may run scripts on its keys.';

/** A job that is left for another service is offered again after a random time between this and twice this. */
const POSTPONE_MS = 1000;

type KeyName = (typeof SCRIPT_KEYS)[JobScriptName][number] | 'format';

type JobChange = (job: Job) => Partial<Job> | undefined;

/** A job's record before and after a change. */
interface Replacement {
  readonly old: Job;
  readonly job: Job;
}

/**
 * The job store that several services share through Redis. A service is one `tscrapy serve` process, and a job is a
 * crawl that it runs. `JobStore` documents the methods. A site (a row of the sites file) has at most one unfinished
 * job. A schedule's mark is the time up to which it has queued its jobs, and a firing is one such occasion.
 *
 * The jobs' records are JSON in a hash, with a sorted set of ids for each state. The scripts in `lua/` change them
 * atomically. The order of unfinished jobs and the claims on them (each a service's lock on a job that it runs) are
 * kept separately, in `RedisQueue`. A service can die between a change to a record and the matching change to the
 * queue, so `repair` makes the two agree.
 */
export class RedisJobStore implements JobStore {
  readonly claimTimeoutMs: number;
  /** What the operator should know about this Redis at start-up. */
  warning: string | undefined;
  private readonly prefix: string;
  private queue!: RedisQueue;

  private constructor(
    readonly label: string,
    private readonly client: Client,
    private readonly settings: Settings,
    private readonly folderId: string,
    keyPrefix: string,
  ) {
    this.claimTimeoutMs = Math.ceil(settings.get('SERVER_LEASE_TIMEOUT') * 1000);
    // The braces keep all the keys on one node of a Cluster.
    this.prefix = `${keyPrefix}{tscrapy:serve:${settings.get('BOT_NAME')}}`;
  }

  /**
   * Connects to `SERVER_REDIS_URL`. `folderId` identifies this service's data folder. `onError` receives the errors
   * that no call is waiting for.
   */
  static async open(settings: Settings, folderId: string, onError: (error: Error) => void): Promise<RedisJobStore> {
    const values = { REDIS_URL: settings.get('SERVER_REDIS_URL'), REDIS_PARAMS: settings.get('REDIS_PARAMS') };
    const address = redisAddress(new Settings([{ source: 'SERVER_REDIS_URL', values }]));
    const bullmq = await importPeer('bullmq', 'A service on Redis', () => import('bullmq'));
    // BullMQ refuses a client that has a keyPrefix, so the store puts the prefix before its keys itself.
    const { keyPrefix = '', ...options } = address.options;
    const client = await connect({ ...address, options });
    client.on('error', onError);
    const store = new RedisJobStore(`Redis at ${address.label}`, client, settings, folderId, keyPrefix);
    try {
      store.warning = await evictionWarning(client, address.label);
      await store.checkFormat();
      // This call changes nothing. It makes a Redis user who may not run scripts fail now, and not with the first job.
      await store.getMarks([], 0);
      store.queue = new RedisQueue(bullmq, client, store.prefix, store.claimTimeoutMs, onError);
      await store.queue.open();
      return store;
    } catch (error) {
      await store.closeAfterFailure(onError);
      if (error instanceof TscrapyError) throw error;
      throw new TscrapyError(`Cannot keep jobs in ${store.label}: ${asClause(error)}. ${OPEN_ADVICE}`, {
        cause: error,
      });
    }
  }

  /** Stores the record and then queues the job. If the service dies in between, `repair` queues the job. */
  async add(job: Job, firing?: Firing): Promise<AddRefusal | undefined> {
    const { key = '', due = 0, now = 0 } = firing ?? {};
    const args = [job.id, JSON.stringify(job), listRank(job), job.site ?? '', key, due, now];
    const reply = await this.runScript('add-job', args);
    if (reply === null) {
      await this.queue.add(job);
      return undefined;
    }
    const [why, by] = reply as [AddRefusal['why'], string];
    return why === 'busy' ? { why, by } : { why };
  }

  async get(id: string): Promise<Job | undefined> {
    const text = await this.client.hget(this.key('jobs'), id);
    return text === null ? undefined : parseJob(text);
  }

  async update(id: string, change: (job: Job) => Partial<Job> | undefined): Promise<Job | undefined> {
    const replacement = await this.replaceRecord(id, change, 'update');
    if (!replacement) return undefined;
    const { old, job } = replacement;
    if (old.state === 'pending' && job.state === 'finished') await this.queue.remove(id);
    return job;
  }

  /**
   * If the queue still has the entry of the job's previous run, `queue.add` does nothing. `repair` then queues the job
   * once that entry is gone.
   */
  async reopen(id: string, change: (job: Job) => Partial<Job>): Promise<Job | SiteBusy | undefined> {
    const result = await this.replaceRecord(id, change, 'reopen');
    if (!result || 'why' in result) return result;
    await this.queue.add(result.job);
    return result.job;
  }

  async list(state: JobState, limit = 0): Promise<Job[]> {
    const ids = await this.listIds(state, limit);
    const texts = ids.length > 0 ? await this.client.hmget(this.key('jobs'), ...ids) : [];
    // A job may have been removed, or have changed its state, between the two reads.
    const jobs = texts.flatMap((text) => (text ? parseJob(text) : []));
    return jobs.filter((job) => job.state === state);
  }

  async countByState(): Promise<Record<JobState, number>> {
    const [pending = 0, running = 0, finished = 0] = await Promise.all(
      JOB_STATES.map((state) => this.client.zcard(this.key(state))),
    );
    return { pending, running, finished };
  }

  async remove(id: string): Promise<void> {
    await this.runScript('remove-job', [id]);
  }

  async claim(): Promise<JobClaim | undefined> {
    for (;;) {
      const claim = await this.queue.claim();
      if (!claim) return undefined;
      const job = await this.get(claim.id);
      if (!job || !this.shouldWaitForOwner(job)) return claim;
      // The job could be claimed, so no service is running it, even if its record still says so.
      await this.update(job.id, ({ state }) => (state === 'running' ? REQUEUED : undefined));
      // The delay is random, so that this service is not always the first to ask for the job again.
      await claim.postpone(POSTPONE_MS + Math.floor(Math.random() * POSTPONE_MS));
    }
  }

  async getProgress(id: string): Promise<JobProgress | undefined> {
    const text = await this.client.hget(this.key('progress'), id);
    return text === null ? undefined : (JSON.parse(text) as JobProgress);
  }

  async saveProgress(id: string, progress: JobProgress): Promise<void> {
    await this.client.hset(this.key('progress'), id, JSON.stringify(progress));
  }

  async getMarks(keys: readonly string[], now: number): Promise<number[]> {
    return (await this.runScript('get-marks', [now, ...keys])) as number[];
  }

  async skipFiring({ key, now }: Firing): Promise<void> {
    await this.runScript('skip-firing', [key, now]);
  }

  async removeMarks(keys: readonly string[]): Promise<void> {
    if (keys.length > 0) await this.client.hdel(this.key('marks'), ...keys);
  }

  /** Makes the records and the queue agree. */
  async repair(): Promise<void> {
    await this.checkFormat();
    await this.requeueUnclaimedJobs();
    await this.queueMissingJobs();
  }

  /**
   * Finds the jobs that are marked as running but that no service has claimed, and makes them pending. The records are
   * read before the queue, and a job is left alone if its `holder` (the token of its current run) has changed since. A
   * claim that was made meanwhile is therefore not undone.
   */
  private async requeueUnclaimedJobs(): Promise<void> {
    const running = await this.list('running');
    const holders = new Map(running.map(({ id, holder }) => [id, holder]));
    const unclaimedIds = await this.queue.findMissing([...holders.keys()], ['active']);
    for (const id of unclaimedIds) {
      await this.update(id, ({ holder }) => (holder === holders.get(id) ? REQUEUED : undefined));
    }
  }

  /** Queues each pending job that has no entry in the queue. */
  private async queueMissingJobs(): Promise<void> {
    const pendingIds = await this.listIds('pending');
    const missingIds = await this.queue.findMissing(pendingIds, ['waiting', 'prioritized', 'delayed', 'active']);
    for (const id of missingIds) {
      const job = await this.get(id);
      if (job?.state === 'pending') await this.queue.add(job);
    }
  }

  async close(): Promise<void> {
    await this.queue.close().finally(() => this.client.disconnect());
  }

  private async closeAfterFailure(onError: (error: Error) => void): Promise<void> {
    // `open` may have failed before it created the queue.
    const queue = this.queue as RedisQueue | undefined;
    await queue?.close().catch((error: unknown) => onError(toError(error)));
    this.client.disconnect();
  }

  /** Reads a job's record, applies `change` and writes the result. Starts over if another writer came in between. */
  private replaceRecord(id: string, change: JobChange, mode: 'update'): Promise<Replacement | undefined>;
  private replaceRecord(id: string, change: JobChange, mode: 'reopen'): Promise<Replacement | SiteBusy | undefined>;
  private async replaceRecord(
    id: string,
    change: JobChange,
    mode: string,
  ): Promise<Replacement | SiteBusy | undefined> {
    for (;;) {
      const oldText = await this.client.hget(this.key('jobs'), id);
      if (oldText === null) return undefined;
      const old = parseJob(oldText);
      const changes = change(old);
      if (!changes) return { old, job: old };
      const job = { ...old, ...changes };
      const args = [id, oldText, JSON.stringify(job), listRank(job), job.site ?? '', old.state, job.state, mode];
      const reply = await this.runScript('replace-job', args);
      // The script returns 1 on success, the id of the site's unfinished job as a refusal, or 0 if the record has
      // changed.
      if (reply === 1) return { old, job };
      if (typeof reply === 'string') return { why: 'busy', by: reply };
    }
  }

  /**
   * Whether to leave a job for the service that has the job's files in its data folder. Only that service can resume
   * the job, and any other would start it anew. So that service gets `SERVER_TAKEOVER_AFTER` seconds to come back.
   */
  private shouldWaitForOwner({ state, wish, folderId, seenAt }: Job): boolean {
    const hasFilesElsewhere = folderId !== null && folderId !== this.folderId;
    // A job that a caller has stopped by force (`kill`) needs no files. `seenAt` is when a service last reported on it.
    if (state === 'finished' || wish === 'kill' || !hasFilesElsewhere) return false;
    const takeoverAt = (seenAt ?? 0) + this.settings.get('SERVER_TAKEOVER_AFTER') * 1000;
    return Date.now() < takeoverAt;
  }

  private async checkFormat(): Promise<void> {
    await this.client.set(this.key('format'), FORMAT, 'NX');
    const format = Number(await this.client.get(this.key('format')));
    checkFormat(format, FORMAT, `The job store in ${this.label}`);
  }

  /** A `limit` of 0 lists all the ids. */
  private listIds(state: JobState, limit = 0): Promise<string[]> {
    return this.client.zrange(this.key(state), 0, String(limit - 1));
  }

  private key(name: KeyName): string {
    return `${this.prefix}:${name}`;
  }

  private runScript(name: JobScriptName, args: (string | number)[]): Promise<unknown> {
    const keys = SCRIPT_KEYS[name].map((keyName) => this.key(keyName));
    return this.client.eval(loadJobScript(name), keys.length, ...keys, ...args);
  }
}
