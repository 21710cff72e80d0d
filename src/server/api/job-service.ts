import { describeValue, toError, UsageError } from '../../base/errors/errors.js';
import { didYouMean } from '../../base/text/spelling.js';
import { Crawler } from '../../crawler/crawler.js';
import type { Spider } from '../../spiders/spider.js';
import { requestedLayers } from '../jobs/job-settings.js';
import { removeJob } from '../jobs/pruning.js';
import { finishedFor, EndReason } from '../jobs/runner.js';
import { newSiteJob, newSiteJobId } from '../schedule/schedule.js';
import type { SiteRow } from '../schedule/site.js';
import type { Service } from '../service.js';
import type { SiteBusy } from '../store/job-store.js';
import {
  isClosing,
  isRetryable,
  describeJob,
  newJob,
  queuedForRetry,
  type Job,
  type JobRequest,
} from '../store/job.js';
import { ApiError } from './api-error.js';
import { checkAllowedNames, checkNoLocalFiles } from './caller-rules.js';
import { requireStoredCrawl } from './dead-letters-page.js';
import { checkFeeds } from './feed-rules.js';

/**
 * The operations that callers can perform on jobs, shared by the REST API and Scrapyd's routes.
 * Commands go through the job store: each is written to the `wish` field of the job's record, which the service that
 * runs the job polls and obeys. A "site" is a row of the sites file, which lists the scheduled crawls.
 */
export class JobService {
  constructor(private readonly service: Service) {}

  /** Checks a job as far as possible without running it, and queues the job. */
  async submit(request: JobRequest): Promise<Job> {
    const job = newJob(request);
    await this.checkCallerRules(job);
    return this.add(job);
  }

  /** Queues a job for a row of the sites file, outside the row's schedule. */
  runSite(name: string): Promise<Job> {
    return this.add(newSiteJob(this.findSite(name), 'api'));
  }

  /** Queues a new job with the spider, arguments, settings and limits of the job `id`. */
  async rerun(id: string): Promise<Job> {
    const original = await this.find(id);
    const { spider, args, settings, priority, timeLimit, memoryLimit, site, outputTarget } = original;
    const job = newJob({
      id: site === null ? undefined : newSiteJobId(site),
      // A job that only checked its site's sitemaps for new pages keeps that trigger, because the trigger selects the
      // ledger: the record of the pages that earlier checks have fetched.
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
    await this.checkMayRunAgain(job);
    return this.add(job);
  }

  /** Queues a finished job again, to run its dead letters (failed requests and items) and the rest of its queue. */
  async retry(id: string): Promise<Job> {
    const { context } = this.service;
    const found = await this.find(id);
    // A job that ran without a stored crawl (a saved queue and failures) has failures but no dead letters. For such a
    // job, the missing stored crawl is reported first, because it explains why there is nothing to retry.
    const hasFailures = found.state === 'finished' && found.failures.length > 0;
    // Every job is checked for being retryable again in `reopen`.
    if (!hasFailures) requireRetryable(found);
    requireStoredCrawl(context, found);
    await this.checkMayRunAgain(found);

    const result = await context.store.reopen(id, (job) => {
      requireRetryable(job);
      return queuedForRetry(job);
    });
    if (!result) throwJobNotFound(id);
    // A site may have only one unfinished job, and this job's site has another.
    if ('why' in result) throw siteBusyError(result);
    context.logger.info(`${describeJob(result)} is queued for a retry.`);
    this.service.wakeDispatcher();
    return result;
  }

  /** Returns the job `id`, or throws an `ApiError` with the status 404. */
  async find(id: string): Promise<Job> {
    return (await this.service.context.store.get(id)) ?? throwJobNotFound(id);
  }

  /** Makes a running job start no more requests. */
  pause(id: string): Promise<Job> {
    return this.update(id, (job) => {
      if (job.state !== 'running' || isClosing(job)) throw stateConflictError(job, 'paused');
      return { wish: 'pause' };
    });
  }

  /** Lets a paused job continue. */
  resume(id: string): Promise<Job> {
    return this.update(id, (job) => {
      if (job.state === 'finished' || isClosing(job)) throw stateConflictError(job, 'resumed');
      return { wish: 'run' };
    });
  }

  /** Stops a job, or takes it out of the queue. With `force`, the requests in flight are not waited for. */
  close(id: string, force: boolean): Promise<Job> {
    return this.update(id, (job) => {
      if (job.state === 'finished') throw stateConflictError(job, 'closed');
      // A pending job ends here if it has never run, or if the close is forced. Otherwise it stays queued and runs once
      // more, to complete its feeds.
      if (job.state === 'pending' && (job.runs === 0 || force)) {
        // A pending job has a `reason` if its process has died, and it then ends for that reason.
        return finishedFor(job.reason ?? EndReason.cancelled, job.error);
      }
      // `close` waits for the requests in flight, and `kill` does not. A forced close is never softened again.
      return { wish: force || job.wish === 'kill' ? 'kill' : 'close' };
    });
  }

  /** Removes a finished job and its files. */
  async remove(id: string): Promise<void> {
    const job = await this.find(id);
    if (job.state !== 'finished') throw stateConflictError(job, 'removed');
    const isRemoved = await removeJob(this.service.context, job);
    if (!isRemoved) throw new ApiError(409, `Job ${id} has just been retried, so it cannot be removed.`);
  }

  /** Throws unless a caller may ask for this job. */
  private async checkCallerRules(job: Job): Promise<void> {
    const { context, workspace } = this.service;
    checkAllowedNames(job, context.settings);
    const spider = await this.findSpider(job.spider);
    // This crawler never runs. Creating it validates the arguments and the settings, and resolves their final values.
    const crawler = new Crawler(spider, { args: job.args, layers: requestedLayers(workspace, job) });
    checkNoLocalFiles(job, crawler.spider);
    checkFeeds(job, crawler, workspace.root, context.settings);
  }

  private findSite(name: string): SiteRow {
    const { sites } = this.service.schedule;
    const site = sites.find((other) => other.name === name);
    if (site) return site;
    const knownNames = sites.map((other) => other.name);
    const hint = didYouMean(name, knownNames);
    throw new ApiError(404, `There is no site ${describeValue(name)} in the schedule.${hint}`);
  }

  /** Throws unless a caller may start this job again, by the rules and the sites file that are in force now. */
  private async checkMayRunAgain(job: Job): Promise<void> {
    // A site's settings come from the sites file, to which the rules for callers do not apply.
    if (job.site === null) await this.checkCallerRules(job);
    else this.findSite(job.site);
  }

  /** Looks a spider up by its name only, so that a caller cannot have a file loaded. */
  private async findSpider(name: string): Promise<Spider> {
    const catalog = await this.service.workspace.loadCatalog();
    try {
      return catalog.byName(name);
    } catch (error) {
      const prefix = error instanceof UsageError ? '' : `There is no spider ${describeValue(name)}. `;
      throw new ApiError(404, prefix + toError(error).message);
    }
  }

  private async add(job: Job): Promise<Job> {
    const { logger, store } = this.service.context;
    const refusal = await store.add(job);
    if (refusal?.why === 'busy') throw siteBusyError(refusal);
    if (refusal) throw new ApiError(409, `There is a job ${job.id} already. Give another id, or none.`);
    logger.info(`${describeJob(job)} is queued.`);
    this.service.wakeDispatcher();
    return job;
  }

  private async update(id: string, change: (job: Job) => Partial<Job>): Promise<Job> {
    const job = await this.service.context.store.update(id, change);
    if (!job) throwJobNotFound(id);
    this.service.wakeDispatcher();
    return job;
  }
}

function stateConflictError(job: Job, action: string): ApiError {
  const state = job.state !== 'finished' && isClosing(job) ? 'closing' : job.state;
  return new ApiError(409, `Job ${job.id} is ${state}, so it cannot be ${action}.`);
}

function siteBusyError({ by }: SiteBusy): ApiError {
  return new ApiError(409, `That site has a job that is not finished: ${by}.`);
}

function requireRetryable(job: Job): void {
  if (job.state !== 'finished') throw stateConflictError(job, 'retried');
  if (job.removing) throw new ApiError(409, `Job ${job.id} is being removed, so it cannot be retried.`);
  if (!isRetryable(job)) {
    throw new ApiError(409, `Job ${job.id} has nothing to retry: it has no dead letters, and is not incomplete.`);
  }
}

function throwJobNotFound(id: string): never {
  throw new ApiError(404, `There is no job ${describeValue(id)}.`);
}
