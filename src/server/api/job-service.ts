import { describeValue, toError, UsageError } from '../../base/errors/errors.js';
import { didYouMean } from '../../base/text/spelling.js';
import { Crawler } from '../../crawler/crawler.js';
import type { Spider } from '../../spiders/spider.js';
import { requestedLevels } from '../jobs/job-settings.js';
import { removeJob } from '../jobs/pruning.js';
import { endedFor, Reason } from '../jobs/runner.js';
import { siteJob, siteJobId } from '../schedule/schedule.js';
import type { SiteRow } from '../schedule/site.js';
import type { Service } from '../service.js';
import type { SiteBusy } from '../store/job-store.js';
import { isRetryable, jobName, newJob, queuedForRetry, type Job, type JobRequest } from '../store/job.js';
import { ApiError } from './api-error.js';
import { checkArguments, checkNames } from './caller-rules.js';
import { requireStoredCrawl } from './dead-letters-page.js';
import { checkFeeds } from './feed-rules.js';

/** What callers can do to jobs, through either API. */
export class JobDesk {
  constructor(private readonly service: Service) {}

  /** Checks a job as far as can be done without running it, and queues it. */
  async submit(request: JobRequest): Promise<Job> {
    const job = newJob(request);
    await this.check(job);
    return this.add(job);
  }

  /** Queues a run of a row of the sites file now. */
  runSite(name: string): Promise<Job> {
    return this.add(siteJob(this.site(name), 'api'));
  }

  /** Queues a new job with the spider, arguments, settings and limits of the job `id`. */
  async rerun(id: string): Promise<Job> {
    const original = await this.find(id);
    const { spider, args, settings, priority, timeLimit, memoryLimit, site, outputTarget } = original;
    const job = newJob({
      id: site === null ? undefined : siteJobId(site),
      // A check of the sitemaps stays one, since the trigger chooses its ledger.
      trigger: original.trigger === 'sitemaps' ? 'sitemaps' : 'api',
      spider,
      args,
      settings,
      priority,
      timeLimit,
      memoryLimit,
      site,
      outputTarget,
    });
    await this.checkAgain(job);
    return this.add(job);
  }

  /** Queues a finished job again, to run its dead letters and whatever is left in its queue. */
  async retry(id: string): Promise<Job> {
    const { context } = this.service;
    const found = await this.find(id);
    // Failures with no dead letters may mean that the crawl was not stored, which is then the reason to give.
    const hasFailures = found.state === 'finished' && found.failures.length > 0;
    if (!hasFailures) requireRetryable(found);
    requireStoredCrawl(context, found);
    await this.checkAgain(found);

    const result = await context.store.reopen(id, (job) => {
      requireRetryable(job);
      return queuedForRetry(job);
    });
    if (!result) missing(id);
    if ('why' in result) throw siteBusy(result);
    context.logger.info(`${jobName(result)} is queued for a retry.`);
    this.service.wake();
    return result;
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
      if (job.state === 'pending' && (job.runs === 0 || force)) {
        return endedFor(job.reason ?? Reason.cancelled, job.error);
      }
      return { wish: force || job.wish === 'kill' ? 'kill' : 'close' };
    });
  }

  async remove(id: string): Promise<void> {
    const job = await this.find(id);
    if (job.state !== 'finished') throw conflict(job, 'removed');
    const isRemoved = await removeJob(this.service.context, job);
    if (!isRemoved) throw new ApiError(409, `Job ${id} has just been retried, so it cannot be removed.`);
  }

  /** Throws unless a caller may ask for this job. */
  private async check(job: Job): Promise<void> {
    const { context, workspace } = this.service;
    checkNames(job, context.settings);
    const crawler = new Crawler(await this.spider(job.spider), {
      args: job.args,
      levels: requestedLevels(workspace, job),
    });
    checkArguments(job, crawler.spider);
    checkFeeds(job, crawler, workspace.root, context.settings);
  }

  private site(name: string): SiteRow {
    const { sites } = this.service.schedule;
    const site = sites.find((other) => other.name === name);
    if (site) return site;
    const hint = didYouMean(
      name,
      sites.map((other) => other.name),
    );
    throw new ApiError(404, `There is no site ${describeValue(name)} in the schedule.${hint}`);
  }

  /** Throws unless a caller may start this job again, by the rules and the sites file that are in force now. */
  private async checkAgain(job: Job): Promise<void> {
    // A site's settings come from the sites file, to which the rules for callers do not apply.
    if (job.site === null) await this.check(job);
    else this.site(job.site);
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
    if (refusal?.why === 'busy') throw siteBusy(refusal);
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

function siteBusy({ by }: SiteBusy): ApiError {
  return new ApiError(409, `That site has a job that is not finished: ${by}.`);
}

function requireRetryable(job: Job): void {
  if (job.state !== 'finished') throw conflict(job, 'retried');
  if (job.removing) throw new ApiError(409, `Job ${job.id} is being removed, so it cannot be retried.`);
  if (!isRetryable(job)) {
    throw new ApiError(409, `Job ${job.id} has nothing to retry: it has no dead letters, and is not incomplete.`);
  }
}

function missing(id: string): never {
  throw new ApiError(404, `There is no job ${describeValue(id)}.`);
}
