import type { CrawlerContext } from '../../api/context.js';
import { pluralize } from '../../base/text/wording.js';
import type { Task } from './task.js';

/** One cause often stalls many requests, so only this many are named within `STALL_WARNING_SECONDS`. */
const MAX_NAMED = 5;

/** Warns of requests that have been in one stage for `STALL_WARNING_SECONDS`. Waiting for a host is no stall. */
export class StallWarnings {
  private readonly seconds: number;
  private readonly seen = new WeakMap<Task, { steps: number; since: number; hasWarned: boolean }>();
  private periodEndsAt = 0;
  private named = 0;
  private unnamed = 0;

  constructor(private readonly crawler: CrawlerContext) {
    this.seconds = crawler.settings.get('STALL_WARNING_SECONDS');
  }

  /** Looks at the running tasks. It is called several times a second. */
  check(tasks: Iterable<Task>): void {
    if (this.seconds === 0) return;
    const now = performance.now();
    if (now >= this.periodEndsAt) this.endPeriod();
    for (const task of tasks) {
      if (!task.request) continue;
      const { steps, isWaitingForHost } = task.progress;
      const last = this.seen.get(task);
      if (last?.steps !== steps || isWaitingForHost) {
        this.seen.set(task, { steps, since: now, hasWarned: false });
      } else if (!last.hasWarned && now - last.since >= this.seconds * 1000) {
        last.hasWarned = true;
        this.warn(task, now);
      }
    }
  }

  /** Names the requests that an abort at a time limit leaves unfinished. */
  reportCutOff(tasks: Iterable<Task>): void {
    const unfinished = [...tasks].filter(({ request }) => request !== undefined);
    if (unfinished.length === 0) return;
    const named = unfinished
      .slice(0, MAX_NAMED)
      .map(({ request, progress }) => `${String(request)} in ${progress.place}`);
    const more = unfinished.length > MAX_NAMED ? `, and ${unfinished.length - MAX_NAMED} more` : '';
    this.crawler.logger.warn(`The time limit has passed. Not waiting any longer for ${named.join(', ')}${more}.`);
  }

  private warn({ request, progress }: Task, now: number): void {
    this.crawler.stats.incValue('stall_count');
    if (this.named === MAX_NAMED) {
      this.unnamed += 1;
      return;
    }
    if (this.named === 0) this.periodEndsAt = now + this.seconds * 1000;
    this.named += 1;
    this.crawler.logger.warn(`${String(request)} has been waiting for ${progress.place} for ${this.seconds} s.`);
  }

  private endPeriod(): void {
    if (this.unnamed > 0) this.crawler.logger.warn(`${pluralize(this.unnamed, 'more request')} stalled as well.`);
    this.named = 0;
    this.unnamed = 0;
  }
}
