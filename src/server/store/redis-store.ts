import { Settings } from '../../api/settings/settings.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';
import { checkFormat } from '../../base/storage/stored-format.js';
import { asClause } from '../../base/text/wording.js';
import { redisAddress } from '../../plugins/redis/address.js';
import { connect, type Client } from '../../plugins/redis/client.js';
import { evictionWarning } from '../../plugins/redis/eviction-policy.js';
import { rankOf, type Claim, type Firing, type JobStore, type Refusal, type SiteBusy } from './job-store.js';
import { JOB_STATES, parseJob, REQUEUED, type Job, type JobState } from './job.js';
import type { Progress } from './progress.js';
import { RedisQueue } from './redis-queue.js';
import { SCRIPT_KEYS, SCRIPTS } from './redis-scripts.js';

const FORMAT = 1;
const OPEN_ADVICE = 'The service needs a writable Redis with free memory, and a user who may run scripts on its keys.';

/** Jobs that several services share: their records in hashes, and their queue in BullMQ. */
export class RedisJobStore implements JobStore {
  readonly claimLasts: number;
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
    this.claimLasts = Math.ceil(settings.get('SERVER_LEASE_TIMEOUT') * 1000);
    // The braces keep all the keys on one node of a Cluster.
    this.prefix = `${keyPrefix}{tscrapy:serve:${settings.get('BOT_NAME')}}`;
  }

  /** `onError` hears of failures that no call is waiting for. */
  static async open(settings: Settings, folderId: string, onError: (error: Error) => void): Promise<RedisJobStore> {
    const values = { REDIS_URL: settings.get('SERVER_REDIS_URL'), REDIS_PARAMS: settings.get('REDIS_PARAMS') };
    const address = redisAddress(new Settings([{ source: 'SERVER_REDIS_URL', values }]));
    const bullmq = await importPeer('bullmq', 'A service on Redis', () => import('bullmq'));
    // BullMQ refuses a client that has a keyPrefix, so the store puts the prefix before its keys itself.
    const { keyPrefix = '', ...options } = address.options;
    const client = (await connect({ ...address, options })).on('error', onError);
    const store = new RedisJobStore(`Redis at ${address.label}`, client, settings, folderId, keyPrefix);
    try {
      store.warning = await evictionWarning(client, address.label);
      await store.checkFormat();
      // A user who may not run scripts is refused now, and not with the first job.
      await store.marks([], 0);
      store.queue = new RedisQueue(bullmq, client, store.prefix, store.claimLasts, onError);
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

  /** A service that dies between the record and the queue leaves the second step to `mend`. */
  async add(job: Job, firing?: Firing): Promise<Refusal | undefined> {
    const { key = '', due = 0, now = 0 } = firing ?? {};
    const reply = await this.run('add', job.id, JSON.stringify(job), rankOf(job), job.site ?? '', key, due, now);
    if (reply === null) return void (await this.queue.add(job));
    const [why, by] = reply as [Refusal['why'], string];
    return why === 'busy' ? { why, by } : { why };
  }

  async get(id: string): Promise<Job | undefined> {
    const text = await this.client.hget(this.key('jobs'), id);
    return text === null ? undefined : parseJob(text);
  }

  async update(id: string, change: (job: Job) => Partial<Job> | undefined): Promise<Job | undefined> {
    for (;;) {
      const text = await this.client.hget(this.key('jobs'), id);
      if (text === null) return undefined;
      const old = parseJob(text);
      const changes = change(old);
      if (!changes) return old;
      const job = { ...old, ...changes };
      const place = [rankOf(job), job.site ?? '', old.state, job.state];
      if ((await this.run('replace', id, text, JSON.stringify(job), ...place)) === 0) continue;
      if (old.state === 'pending' && job.state === 'finished') await this.queue.remove(id);
      return job;
    }
  }

  /** If the job's last claim is still in the queue, adding does nothing, and `mend` queues the job. */
  async reopen(id: string, change: (job: Job) => Partial<Job>): Promise<Job | SiteBusy | undefined> {
    for (;;) {
      const text = await this.client.hget(this.key('jobs'), id);
      if (text === null) return undefined;
      const old = parseJob(text);
      const job = { ...old, ...change(old) };
      const reply = await this.run('reopen', id, text, JSON.stringify(job), rankOf(job), job.site ?? '');
      if (reply === 0) continue;
      if (typeof reply === 'string') return { why: 'busy', by: reply };
      await this.queue.add(job);
      return job;
    }
  }

  async list(state: JobState, most = 0): Promise<Job[]> {
    const ids = await this.idsOf(state, most);
    const texts = ids.length > 0 ? await this.client.hmget(this.key('jobs'), ...ids) : [];
    return texts.flatMap((text) => (text ? parseJob(text) : [])).filter((job) => job.state === state);
  }

  async counts(): Promise<Record<JobState, number>> {
    const [pending = 0, running = 0, finished = 0] = await Promise.all(
      JOB_STATES.map((state) => this.client.zcard(this.key(state))),
    );
    return { pending, running, finished };
  }

  async remove(id: string): Promise<void> {
    await this.run('remove', id);
  }

  async claim(): Promise<Claim | undefined> {
    for (let claim; (claim = await this.queue.claim());) {
      const job = await this.get(claim.id);
      if (!job || !this.waitsForItsFolder(job)) return claim;
      await this.update(job.id, ({ state }) => (state === 'running' ? REQUEUED : undefined));
      // At uneven times, so that this service is not always the first to ask.
      await claim.postpone(1000 + Math.floor(Math.random() * 1000));
    }
    return undefined;
  }

  async progress(id: string): Promise<Progress | undefined> {
    const text = await this.client.hget(this.key('progress'), id);
    return text === null ? undefined : (JSON.parse(text) as Progress);
  }

  async saveProgress(id: string, progress: Progress): Promise<void> {
    await this.client.hset(this.key('progress'), id, JSON.stringify(progress));
  }

  async marks(keys: readonly string[], now: number): Promise<number[]> {
    return (await this.run('marks', now, ...keys)) as number[];
  }

  async skip({ key, now }: Firing): Promise<void> {
    await this.run('skip', key, now);
  }

  async forgetMarks(keys: readonly string[]): Promise<void> {
    if (keys.length > 0) await this.client.hdel(this.key('marks'), ...keys);
  }

  /** Makes the records and the queue agree. The records are read first, so a claim made meanwhile is not undone. */
  async mend(): Promise<void> {
    await this.checkFormat();
    const holders = new Map((await this.list('running')).map(({ id, holder }) => [id, holder]));
    for (const id of await this.queue.notAmong([...holders.keys()], 'active')) {
      await this.update(id, ({ holder }) => (holder === holders.get(id) ? REQUEUED : undefined));
    }
    const pending = await this.idsOf('pending');
    for (const id of await this.queue.notAmong(pending, 'waiting', 'prioritized', 'delayed', 'active')) {
      const job = await this.get(id);
      if (job?.state === 'pending') await this.queue.add(job);
    }
  }

  async close(): Promise<void> {
    await this.queue.close().finally(() => this.client.disconnect());
  }

  private async closeAfterFailure(onError: (error: Error) => void): Promise<void> {
    const queue = this.queue as RedisQueue | undefined;
    await queue?.close().catch((error: unknown) => onError(toError(error)));
    this.client.disconnect();
  }

  /** Only a service that has its folder can resume a job, so one with that folder gets time to come back. */
  private waitsForItsFolder({ state, wish, folderId, seenAt }: Job): boolean {
    if (state === 'finished' || wish === 'kill' || folderId === null || folderId === this.folderId) return false;
    return Date.now() < (seenAt ?? 0) + this.settings.get('SERVER_TAKEOVER_AFTER') * 1000;
  }

  private async checkFormat(): Promise<void> {
    await this.client.set(this.key('format'), FORMAT, 'NX');
    checkFormat(Number(await this.client.get(this.key('format'))), FORMAT, `The job store in ${this.label}`);
  }

  private idsOf(state: JobState, most = 0): Promise<string[]> {
    return this.client.zrange(this.key(state), 0, String(most - 1));
  }

  private key(name: (typeof SCRIPT_KEYS)[number] | 'format'): string {
    return `${this.prefix}:${name}`;
  }

  private run(script: keyof typeof SCRIPTS, ...args: (string | number)[]): Promise<unknown> {
    return this.client.eval(SCRIPTS[script], SCRIPT_KEYS.length, ...SCRIPT_KEYS.map((name) => this.key(name)), ...args);
  }
}
