import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../api/context.js';
import type { Settings } from '../api/settings/settings.js';
import { TscrapyError } from '../base/errors/errors.js';
import type { Workspace } from '../crawler/project/workspace.js';
import type { RunListener } from './jobs/active-job.js';
import type { ServiceContext } from './jobs/context.js';
import { DataFolder } from './jobs/data-folder.js';
import { Dispatcher } from './jobs/dispatcher.js';
import { PeriodicTask } from './jobs/periodic-task.js';
import { pruneFolders, pruneJobs } from './jobs/pruning.js';
import type { JobRunner } from './jobs/runner.js';
import { ServiceMetrics } from './metrics.js';
import { Schedule } from './schedule/schedule.js';
import { readSitesFile, type SitesFile } from './schedule/sites-file.js';
import { readFileVersion, SitesWatcher } from './schedule/sites-watcher.js';
import type { JobStore } from './store/job-store.js';
import { SqliteJobStore } from './store/sqlite-store.js';

/** How long each periodic task waits between two attempts. */
const INTERVAL_MS = {
  dispatch: 500,
  deadlines: 100,
  schedule: 500,
  repair: 3000,
  pruneJobs: 60_000,
  pruneFolders: 3_600_000,
};
const STOP_POLL_MS = 20;

/**
 * The core of one `tscrapy serve` process: the job store, the dispatcher that runs jobs, the schedule that queues them,
 * and the periodic tasks that drive all three. The HTTP server in `api/` is built on top of it.
 *
 * A job is one crawl. The job store keeps the jobs' records, in SQLite or in a Redis that several services share. The
 * data folder has their files. `runner` starts a job, in a child process or in this one.
 */
export class Service {
  readonly startedAt = Date.now();
  readonly metrics = new ServiceMetrics();
  readonly dispatcher: Dispatcher;
  readonly schedule: Schedule;
  /** Set if the service has a sites file, which lists the crawls to run and their schedules. */
  sitesWatcher: SitesWatcher | undefined;
  private readonly tasks: Readonly<Record<keyof typeof INTERVAL_MS, PeriodicTask>>;

  private constructor(
    readonly context: ServiceContext,
    readonly workspace: Workspace,
    runner: JobRunner,
  ) {
    const { logger, store } = context;
    const listener: RunListener = {
      onProgress: (job, previous, current) => this.metrics.onProgress(job, previous, current),
      onFinished: (job) => {
        this.metrics.onFinished(job);
        this.tasks.pruneJobs.wake();
      },
    };
    this.dispatcher = new Dispatcher(context, runner, listener, this.wakeDispatcher);
    this.schedule = new Schedule(context, this.wakeDispatcher);

    const every = (intervalMs: number, description: string, operation: () => unknown): PeriodicTask =>
      new PeriodicTask(logger, description, intervalMs, operation);
    this.tasks = {
      dispatch: every(INTERVAL_MS.dispatch, `run the jobs in ${store.label}`, () => this.dispatcher.tick()),
      deadlines: every(INTERVAL_MS.deadlines, 'hold jobs to their time', () => this.dispatcher.enforceDeadlines()),
      schedule: every(INTERVAL_MS.schedule, 'keep the schedule', () => this.tickSchedule()),
      repair: every(INTERVAL_MS.repair, 'look for the jobs of dead services', () => store.repair()),
      pruneJobs: every(INTERVAL_MS.pruneJobs, 'prune old jobs', () => pruneJobs(context)),
      pruneFolders: every(INTERVAL_MS.pruneFolders, 'prune old folders', () => pruneFolders(context)),
    };
  }

  /** Reads the sites file and opens the job store. Nothing runs until `start`. */
  static async open(workspace: Workspace, settings: Settings, logger: Logger, runner: JobRunner): Promise<Service> {
    const sitesPath = settings.get('SERVER_SITES');
    const sites = sitesPath ? await loadSitesFile(resolve(workspace.root, sitesPath), workspace) : undefined;

    const folder = DataFolder.open(resolve(workspace.root, settings.get('SERVER_DIR')));
    const store = await openJobStore(settings, folder, logger);
    const service = new Service({ settings, logger, store, folder, node: hostname() }, workspace, runner);
    if (!sites) return service;

    service.sitesWatcher = new SitesWatcher(service.context, workspace, service.schedule, sites.path);
    try {
      await service.sitesWatcher.apply(sites.file, sites.version);
    } catch (error) {
      await store.close();
      throw error;
    }
    return service;
  }

  /** Makes the dispatcher read the job store now, because a job has been queued or has received a command. */
  readonly wakeDispatcher = (): void => this.tasks.dispatch.wake();

  /** The errors that keep the service from running jobs or firing schedules now. */
  get problems(): string[] {
    return [this.tasks.dispatch, this.tasks.schedule].flatMap(({ failure }) => failure ?? []);
  }

  start(): void {
    for (const task of Object.values(this.tasks)) task.start();
  }

  /**
   * Stops the running jobs, puts them back in the queue, and closes the job store. A job that has not closed within
   * `SERVER_STOP_GRACE` is aborted.
   */
  async stop(): Promise<void> {
    this.dispatcher.drain(this.context.settings.get('SERVER_STOP_GRACE'));
    await this.tasks.schedule.stop();
    while (!this.isDrained()) await sleep(STOP_POLL_MS);
    await Promise.all(Object.values(this.tasks).map((task) => task.stop()));
    await this.context.store.close();
  }

  private async tickSchedule(): Promise<void> {
    try {
      await this.schedule.tick();
    } finally {
      await this.sitesWatcher?.poll();
    }
  }

  /** Whether there is no job left to wait for. */
  private isDrained(): boolean {
    const activeJobs = [...this.dispatcher.activeJobs];
    if (activeJobs.length === 0) return true;
    // While the job store fails, the end of a run cannot be recorded. The job later resumes as it would after a kill.
    const isStoreFailing = this.tasks.dispatch.failure !== undefined;
    return isStoreFailing && activeJobs.every(({ hasEnded }) => hasEnded);
  }
}

/**
 * Reads the sites file at start-up, and throws if it has errors. `version` is a text that changes whenever the file
 * does, and lets `SitesWatcher` detect a later edit.
 */
async function loadSitesFile(
  path: string,
  workspace: Workspace,
): Promise<{ path: string; version: string; file: SitesFile }> {
  const version = readFileVersion(path);
  const file = await readSitesFile(path, workspace);
  if (file.faults.length > 0) throw new TscrapyError(`The sites file cannot be used.\n${file.faults.join('\n')}`);
  return { path, version, file };
}

async function openJobStore(settings: Settings, folder: DataFolder, logger: Logger): Promise<JobStore> {
  if (settings.get('SERVER_REDIS_URL') === null) return SqliteJobStore.open(folder.path);
  const { RedisJobStore } = await import('./store/redis-store.js');
  // The client emits an error with each attempt to reconnect, whereas the periodic tasks log the problem only once.
  const store = await RedisJobStore.open(settings, folder.id, ({ message }) => logger.debug(`Redis: ${message}`));
  if (store.warning) logger.warn(store.warning);
  return store;
}
