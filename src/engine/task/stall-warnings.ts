import type { CrawlerContext } from '../../api/context.js';
import { pluralize } from '../../base/text/wording.js';
import type { Task } from './task.js';

/** One cause often stalls many requests, so the log names only this many at a time, and counts the rest. */
const MAX_NAMED = 5;

/**
 * Warns of requests whose task (the work on one request) has made no progress for `STALL_WARNING_SECONDS`. Progress is
 * any step, such as entering the next stage or producing an item. Waiting for a host's slot, delay or outage is no
 * stall.
 */
export class StallWarnings {
  private readonly stallSeconds: number;
  /** Each task's step count at the last check, and since when it has had that count. */
  private readonly lastProgress = new WeakMap<Task, { steps: number; since: number; hasWarned: boolean }>();
  /**
   * A period starts with a warning and lasts `STALL_WARNING_SECONDS`. The counts below are those of the current one.
   */
  private periodEndsAt = 0;
  private namedCount = 0;
  private unnamedCount = 0;

  constructor(private readonly crawler: CrawlerContext) {
    this.stallSeconds = crawler.settings.get('STALL_WARNING_SECONDS');
  }

  /** Warns of each task that has made no progress for too long. The engine calls this several times a second. */
  check(tasks: Iterable<Task>): void {
    if (this.stallSeconds === 0) return;
    const now = performance.now();
    if (now >= this.periodEndsAt) this.endPeriod();
    for (const task of tasks) {
      // A task without a request, such as the one that runs the start requests, may rightly wait for ever.
      if (!task.request) continue;
      const { steps, isWaitingForHost } = task.progress;
      const last = this.lastProgress.get(task);
      if (last?.steps !== steps || isWaitingForHost) {
        this.lastProgress.set(task, { steps, since: now, hasWarned: false });
      } else if (!last.hasWarned && now - last.since >= this.stallSeconds * 1000) {
        last.hasWarned = true;
        this.warn(task, now);
      }
    }
  }

  /** Logs the requests that are left unfinished when `CLOSESPIDER_TIMEOUT` aborts the crawl. */
  reportCutOff(tasks: Iterable<Task>): void {
    const unfinished = [...tasks].filter(({ request }) => request !== undefined);
    if (unfinished.length === 0) return;
    const named = unfinished
      .slice(0, MAX_NAMED)
      .map(({ request, progress }) => `${String(request)} in ${progress.description}`);
    const more = unfinished.length > MAX_NAMED ? `, and ${unfinished.length - MAX_NAMED} more` : '';
    this.crawler.logger.warn(`The time limit has passed. Not waiting any longer for ${named.join(', ')}${more}.`);
  }

  private warn({ request, progress }: Task, now: number): void {
    this.crawler.stats.incValue('stall_count');
    if (this.namedCount === MAX_NAMED) {
      this.unnamedCount += 1;
      return;
    }
    if (this.namedCount === 0) this.periodEndsAt = now + this.stallSeconds * 1000;
    this.namedCount += 1;
    this.crawler.logger.warn(
      `${String(request)} has been waiting for ${progress.description} for ${this.stallSeconds} s.`,
    );
  }

  private endPeriod(): void {
    if (this.unnamedCount > 0) {
      this.crawler.logger.warn(`${pluralize(this.unnamedCount, 'more request')} stalled as well.`);
    }
    this.namedCount = 0;
    this.unnamedCount = 0;
  }
}
