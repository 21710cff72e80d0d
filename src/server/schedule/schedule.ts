import { randomBytes } from 'node:crypto';
import type { ServiceContext } from '../jobs/context.js';
import { slugOf } from '../jobs/data-folder.js';
import { jobName, newJob, type Job } from '../store/job.js';
import type { SiteRow } from './site.js';
import type { Timetable } from './timetable.js';

/** One timetable of one site. */
interface Entry {
  readonly key: string;
  readonly site: SiteRow;
  readonly trigger: keyof SiteRow['timetables'];
  readonly timetable: Timetable;
  due: number;
}

/** Makes an id that tells the site and the time to those who see only the job's folder. */
export function siteJobId(name: string): string {
  const time = new Date().toISOString().slice(0, 16).replace(/[-:]/g, '');
  return `${slugOf(name)}-${time}-${randomBytes(2).toString('hex')}`;
}

/** A job of a site. */
export function siteJob({ name, request }: SiteRow, trigger: Job['trigger']): Job {
  const args = trigger === 'sitemaps' ? { ...request.args, sitemapsOnly: true } : request.args;
  return newJob({ ...request, args, trigger, id: siteJobId(name) });
}

/** Queues the sites' jobs when they are due. The store's marks make each firing count once, for all services. */
export class Schedule {
  sites: readonly SiteRow[] = [];
  private entries: readonly Entry[] = [];

  /** `wake` is called when a job has been queued. */
  constructor(
    private readonly context: ServiceContext,
    private readonly wake: () => void,
  ) {}

  /** A timetable that is new or changed counts from now. The others go on from their last firing. */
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
    const marks = await store.marks([...keys], Date.now());
    await store.forgetMarks(this.entries.map(({ key }) => key).filter((key) => !keys.has(key)));
    this.entries = entries.map((entry, index) => ({ ...entry, due: entry.timetable.after(marks[index]!) }));
    this.sites = sites;
  }

  /** When each site is next crawled. The time is past while a run waits for the site's last one to end. */
  nextRuns(): Map<string, number> {
    return new Map(
      this.entries.flatMap(({ trigger, site, due }) => (trigger === 'schedule' ? [[site.name, due]] : [])),
    );
  }

  async tick(): Promise<void> {
    const now = Date.now();
    for (const entry of this.entries) if (entry.due <= now) await this.fire(entry, now);
  }

  /** The mark moves to `now`, past all the firings that were missed, which so become one. */
  private async fire(entry: Entry, now: number): Promise<void> {
    const { logger, store } = this.context;
    const job = siteJob(entry.site, entry.trigger);
    const firing = { key: entry.key, due: entry.due, now };
    const refusal = await store.add(job, firing);
    if (!refusal) {
      logger.info(`${jobName(job)} is queued, for ${new Date(entry.due).toISOString()}.`);
      this.wake();
    } else if (refusal.why === 'busy') {
      // A job that has yet to begin does this firing's work. After any other, the firing is tried again.
      const other = await store.get(refusal.by);
      if (other?.state !== 'pending' || other.runs > 0) return;
      if (other.trigger === 'sitemaps' && entry.trigger !== 'sitemaps') return;
      await store.skip(firing);
    }
    const [mark] = await store.marks([entry.key], now);
    entry.due = entry.timetable.after(mark!);
  }
}
