// A site is a row of the sites file, which tells the service what to crawl and when. Each crawl is queued as a "job". A
// site has up to two timetables: one for its crawls, and one for the jobs that only check its sitemaps for new pages. A
// timetable "fires" when one of its times has come and a job is queued for it.
//
// The job store keeps a "mark" for each timetable: the time up to which the timetable has fired. A timetable is due at
// its first time after the mark. Queueing the job and moving the mark are one atomic step, so each firing queues one
// job, across restarts and across all the services that share the job store.
import { randomBytes } from 'node:crypto';
import type { ServiceContext } from '../jobs/context.js';
import { slugify } from '../jobs/data-folder.js';
import { describeJob, newJob, type Job } from '../store/job.js';
import type { SiteRow } from './site.js';
import type { Timetable } from './timetable.js';

/** One timetable of one site. */
interface ScheduleEntry {
  /** Identifies the mark in the job store. A changed timetable has another key. */
  readonly key: string;
  readonly site: SiteRow;
  readonly trigger: keyof SiteRow['timetables'];
  readonly timetable: Timetable;
  dueAt: number;
}

/** Returns a job id with the site's name and the time, so that people can recognize the job's folder. */
export function newSiteJobId(name: string): string {
  // The time to the minute, as in 20260131T0930.
  const time = new Date().toISOString().slice(0, 16).replace(/[-:]/g, '');
  return `${slugify(name)}-${time}-${randomBytes(2).toString('hex')}`;
}

/** Creates the record of a job for a row of the sites file. */
export function newSiteJob({ name, request }: SiteRow, trigger: Job['trigger']): Job {
  const args = trigger === 'sitemaps' ? { ...request.args, sitemapsOnly: true } : request.args;
  return newJob({ ...request, args, trigger, id: newSiteJobId(name) });
}

/** Queues a job for each site of the sites file whenever one of the site's timetables is due. */
export class Schedule {
  sites: readonly SiteRow[] = [];
  private entries: readonly ScheduleEntry[] = [];

  constructor(
    private readonly context: ServiceContext,
    private readonly onJobQueued: () => void,
  ) {}

  /**
   * Puts `sites` in force. A new or changed timetable counts from now, and the others continue from their last firing.
   */
  async replace(sites: readonly SiteRow[]): Promise<void> {
    const { store } = this.context;
    // Crawls come first, so that a check of the sitemaps does not keep its site's crawl waiting.
    const entries = (['schedule', 'sitemaps'] as const).flatMap((trigger) =>
      sites.flatMap((site) => {
        const timetable = site.timetables[trigger];
        return timetable ? { key: `${timetable.text} | ${site.name}`, site, trigger, timetable } : [];
      }),
    );
    const keys = new Set(entries.map(({ key }) => key));
    const marks = await store.getMarks([...keys], Date.now());
    const obsoleteKeys = this.entries.map(({ key }) => key).filter((key) => !keys.has(key));
    await store.removeMarks(obsoleteKeys);
    this.entries = entries.map((entry, index) => ({ ...entry, dueAt: entry.timetable.nextAfter(marks[index]!) }));
    this.sites = sites;
  }

  /**
   * Returns when each site is next crawled, by name. The time is in the past if a crawl is due but waits for the site's
   * previous job to finish.
   */
  nextRuns(): Map<string, number> {
    const crawlEntries = this.entries.filter(({ trigger }) => trigger === 'schedule');
    return new Map(crawlEntries.map(({ site, dueAt }) => [site.name, dueAt]));
  }

  /** Queues the jobs that are due. */
  async tick(): Promise<void> {
    const now = Date.now();
    for (const entry of this.entries) {
      if (entry.dueAt <= now) await this.fire(entry, now);
    }
  }

  /** Queues the entry's job. The mark moves to `now`, so any number of missed firings result in one job. */
  private async fire(entry: ScheduleEntry, now: number): Promise<void> {
    const { logger, store } = this.context;
    const job = newSiteJob(entry.site, entry.trigger);
    const firing = { key: entry.key, due: entry.dueAt, now };
    const refusal = await store.add(job, firing);
    if (!refusal) {
      logger.info(`${describeJob(job)} is queued, for ${new Date(entry.dueAt).toISOString()}.`);
      this.onJobQueued();
    } else if (refusal.why === 'busy') {
      const unfinishedJob = await store.get(refusal.by);
      // The site already has an unfinished job. If that job will do this firing's work, the firing is skipped.
      // Otherwise the entry stays due, and the next tick tries again.
      if (!coversFiring(unfinishedJob, entry)) return;
      await store.skipFiring(firing);
    }
    // The mark is read back, because the refusal may mean that another service has made this firing and moved it.
    const [mark] = await store.getMarks([entry.key], now);
    entry.dueAt = entry.timetable.nextAfter(mark!);
  }
}

/**
 * Whether a site's unfinished job will do the work of the entry's firing too. The job must not have begun, and a check
 * of the sitemaps does not replace a crawl.
 */
function coversFiring(job: Job | undefined, entry: ScheduleEntry): boolean {
  if (job?.state !== 'pending' || job.runs > 0) return false;
  return job.trigger !== 'sitemaps' || entry.trigger === 'sitemaps';
}
