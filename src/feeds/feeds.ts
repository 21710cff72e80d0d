import type { CrawlerContext } from '../core/context.js';
import type { Scheduler } from '../core/scheduler.js';
import type { Outcomes } from '../stats/outcomes.js';
import { Feed } from './feed.js';
import { feedSpecs } from './feed-spec.js';

/** Writes the items that the store has committed to every feed. */
export class Feeds {
  private readonly feeds: Feed[] = [];
  private writing: Promise<void> = Promise.resolve();
  private waiting = false;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly outcomes: Outcomes,
  ) {}

  async open(): Promise<void> {
    for (const spec of feedSpecs(this.crawler.settings)) this.feeds.push(await Feed.open(this.crawler, spec));
  }

  /** Apart from `open`, so that a crawl that fails to start overwrites nothing. */
  async start(): Promise<void> {
    for (const feed of this.feeds) await feed.start();
  }

  /** Resolves when all that is committed now is written. Calls made during a write share the next one. */
  drain(store: Scheduler): Promise<void> {
    if (this.waiting) return this.writing;
    this.waiting = true;
    return (this.writing = this.writing.then(async () => {
      this.waiting = false;
      for (let items; (items = await store.takeItems()).length > 0;) {
        await all(this.feeds.map((feed) => feed.write(items, this.outcomes)));
        await store.confirmItems(Object.fromEntries(this.feeds.map(({ spec, position }) => [spec.uri, position])));
        if (this.waiting) return;
      }
    }));
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.writing]);
    await all(this.feeds.map((feed) => feed.close()));
    if (this.feeds.length > 0) await this.crawler.signals.send('feedExporterClosed');
  }
}

/** One feed's failure is thrown only when the others are done, so that those end whole. */
async function all(work: Promise<void>[]): Promise<void> {
  await Promise.allSettled(work);
  await Promise.all(work);
}
