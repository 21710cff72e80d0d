import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../api/context.js';
import type { Settings } from '../api/settings/settings.js';
import { TscrapyError } from '../base/errors/errors.js';
import type { Workspace } from '../crawler/project/workspace.js';
import type { ServiceContext } from './jobs/context.js';
import { DataFolder } from './jobs/data-folder.js';
import { Dispatcher } from './jobs/dispatcher.js';
import { Chore } from './jobs/periodic-task.js';
import { pruneFolders, pruneJobs } from './jobs/pruning.js';
import type { Runner } from './jobs/runner.js';
import type { RunListener } from './jobs/active-job.js';
import { ServiceMetrics } from './metrics.js';
import { Schedule } from './schedule/schedule.js';
import { readSitesFile } from './schedule/sites-file.js';
import { SitesWatch, versionOf } from './schedule/sites-watcher.js';
import type { JobStore } from './store/job-store.js';
import { SqliteJobStore } from './store/sqlite-store.js';

/** The jobs and the schedule of one `tscrapy serve`, and the chores that keep them going. */
export class Service {
  readonly startedAt = Date.now();
  readonly metrics = new ServiceMetrics();
  readonly dispatcher: Dispatcher;
  readonly schedule: Schedule;
  watch: SitesWatch | undefined;
  private readonly chores: Readonly<Record<'jobs' | 'deadlines' | 'schedule' | 'mend' | 'prune' | 'sweep', Chore>>;

  private constructor(
    readonly context: ServiceContext,
    readonly workspace: Workspace,
    runner: Runner,
  ) {
    const { logger, store } = context;
    const listener: RunListener = {
      progressed: (...news) => this.metrics.progressed(...news),
      finished: (job) => {
        this.metrics.finished(job);
        return this.chores.prune.wake();
      },
    };
    this.dispatcher = new Dispatcher(context, runner, listener, this.wake);
    this.schedule = new Schedule(context, this.wake);
    this.chores = {
      jobs: new Chore(logger, `run the jobs in ${store.label}`, 500, () => this.dispatcher.tick()),
      deadlines: new Chore(logger, 'hold jobs to their time', 100, () => this.dispatcher.enforce()),
      schedule: new Chore(logger, 'keep the schedule', 500, () =>
        this.schedule.tick().finally(() => this.watch?.look()),
      ),
      mend: new Chore(logger, 'look for the jobs of dead services', 3000, () => store.mend()),
      prune: new Chore(logger, 'prune old jobs', 60_000, () => pruneJobs(context)),
      sweep: new Chore(logger, 'prune old folders', 3_600_000, () => pruneFolders(context)),
    };
  }

  /** Opens the store and reads the sites file. Nothing runs until `start`. */
  static async open(workspace: Workspace, settings: Settings, logger: Logger, runner: Runner): Promise<Service> {
    const given = settings.get('SERVER_SITES');
    const path = given && resolve(workspace.root, given);
    const sites = path && { path, version: versionOf(path), file: await readSitesFile(path, workspace) };
    if (sites && sites.file.faults.length > 0) {
      throw new TscrapyError(`The sites file cannot be used.\n${sites.file.faults.join('\n')}`);
    }

    const folder = DataFolder.open(resolve(workspace.root, settings.get('SERVER_DIR')));
    const store = await openStore(settings, folder, logger);
    const service = new Service({ settings, logger, store, folder, node: hostname() }, workspace, runner);
    if (!sites) return service;
    service.watch = new SitesWatch(service.context, workspace, service.schedule, sites.path);
    await service.watch.apply(sites.file, sites.version).catch(async (error: unknown) => {
      await store.close();
      throw error;
    });
    return service;
  }

  /** Has the store looked at now, for a job that is new or has a new wish. */
  readonly wake = (): void => this.chores.jobs.wake();

  /** What keeps the service from running jobs or firing schedules now. */
  get problems(): string[] {
    return [this.chores.jobs, this.chores.schedule].flatMap(({ failure }) => failure ?? []);
  }

  start(): void {
    for (const chore of Object.values(this.chores)) chore.start();
  }

  /** Puts the running jobs back in the queue, after `SERVER_STOP_GRACE` at most, and closes the store. */
  async stop(): Promise<void> {
    const { dispatcher, chores, context } = this;
    dispatcher.drain(context.settings.get('SERVER_STOP_GRACE'));
    await chores.schedule.stop();
    // With the store away, an end cannot be recorded. The job then resumes as it would after a kill.
    const settled = (): boolean => [...dispatcher.active].every(({ ended }) => ended && chores.jobs.failure);
    while (!settled()) await sleep(20);
    await Promise.all(Object.values(chores).map((chore) => chore.stop()));
    await context.store.close();
  }
}

async function openStore(settings: Settings, folder: DataFolder, logger: Logger): Promise<JobStore> {
  if (settings.get('SERVER_REDIS_URL') === null) return SqliteJobStore.open(folder.path);
  const { RedisJobStore } = await import('./store/redis-store.js');
  // The chores report an outage once. These come with each try to reconnect.
  const store = await RedisJobStore.open(settings, folder.id, ({ message }) => logger.debug(`Redis: ${message}`));
  if (store.warning) logger.warn(store.warning);
  return store;
}
