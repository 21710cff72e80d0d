import { describeValue, toError, UsageError } from '../../core/errors.js';
import { didYouMean } from '../../core/spelling.js';
import { Crawler } from '../../crawler/crawler.js';
import type { Spider } from '../../spiders/spider.js';
import { jobName, newJob, type Job, type JobRequest } from '../job.js';
import { removeJob } from '../pruning.js';
import { requestedLevels } from '../run/job-settings.js';
import { endedFor, Reason } from '../run/runner.js';
import type { Service } from '../service.js';
import { siteJob } from '../sites/schedule.js';
import { ApiError } from './api-error.js';
import { checkArguments, checkNames } from './caller-rules.js';
import { checkFeeds } from './feed-rules.js';

/** What callers can do to jobs, through either API. */
export class JobDesk {
  constructor(private readonly service: Service) {}

  /** Checks a job as far as can be done without running it, and queues it. */
  async submit(request: JobRequest): Promise<Job> {
    const { context, workspace } = this.service;
    const job = newJob(request);
    checkNames(job, context.settings);
    const crawler = new Crawler(await this.spider(job.spider), {
      args: job.args,
      levels: requestedLevels(workspace, job),
    });
    checkArguments(job, crawler.spider);
    checkFeeds(job, crawler, workspace.root, context.settings);
    return this.add(job);
  }

  /** Queues a run of a row of the sites file now. */
  runSite(name: string): Promise<Job> {
    const { sites } = this.service.schedule;
    const site = sites.find((other) => other.name === name);
    if (site) return this.add(siteJob(site, 'api'));
    const hint = didYouMean(
      name,
      sites.map((other) => other.name),
    );
    throw new ApiError(404, `There is no site ${describeValue(name)} in the schedule.${hint}`);
  }

  async find(id: string): Promise<Job> {
    return (await this.service.context.store.get(id)) ?? missing(id);
  }

  pause(id: string): Promise<Job> {
    return this.change(id, (job) => {
      if (job.state !== 'running' || isClosing(job)) throw conflict(job, 'paused');
      return { wish: 'pause' };
    });
  }

  resume(id: string): Promise<Job> {
    return this.change(id, (job) => {
      if (job.state === 'finished' || isClosing(job)) throw conflict(job, 'resumed');
      return { wish: 'run' };
    });
  }

  /** With `force`, the requests in flight are not waited for. */
  close(id: string, force: boolean): Promise<Job> {
    return this.change(id, (job) => {
      if (job.state === 'finished') throw conflict(job, 'closed');
      // A job that was interrupted runs once more, just to complete its feeds.
      if (job.state === 'pending' && (job.runs === 0 || force))
        return endedFor(job.reason ?? Reason.cancelled, job.error);
      return { wish: force || job.wish === 'kill' ? 'kill' : 'close' };
    });
  }

  async remove(id: string): Promise<void> {
    const job = await this.find(id);
    if (job.state !== 'finished') throw conflict(job, 'removed');
    await removeJob(this.service.context, job);
  }

  /** A caller names a spider of the project, and never a file. */
  private async spider(name: string): Promise<Spider> {
    const catalog = await this.service.workspace.catalog();
    try {
      return catalog.byName(name);
    } catch (error) {
      const cause = error instanceof UsageError ? '' : `There is no spider ${describeValue(name)}. `;
      throw new ApiError(404, cause + toError(error).message);
    }
  }

  private async add(job: Job): Promise<Job> {
    const { logger, store } = this.service.context;
    const refusal = await store.add(job);
    if (refusal?.why === 'busy') throw new ApiError(409, `That site has a job that is not finished: ${refusal.by}.`);
    if (refusal) throw new ApiError(409, `There is a job ${job.id} already. Give another id, or none.`);
    logger.info(`${jobName(job)} is queued.`);
    this.service.wake();
    return job;
  }

  private async change(id: string, change: (job: Job) => Partial<Job>): Promise<Job> {
    const job = (await this.service.context.store.update(id, change)) ?? missing(id);
    this.service.wake();
    return job;
  }
}

const isClosing = ({ wish }: Job): boolean => wish === 'close' || wish === 'kill';

function conflict(job: Job, action: string): ApiError {
  const state = job.state !== 'finished' && isClosing(job) ? 'closing' : job.state;
  return new ApiError(409, `Job ${job.id} is ${state}, so it cannot be ${action}.`);
}

function missing(id: string): never {
  throw new ApiError(404, `There is no job ${describeValue(id)}.`);
}
