import type { CrawlerContext } from 'tscrapy';

/** A stats extension: it counts the books on each topic, and logs the commonest topic at the end. */
export class TopicStats {
  constructor({ logger, signals, stats }: CrawlerContext) {
    signals.connect('itemScraped', ({ topics }) => {
      for (const topic of Array.isArray(topics) ? topics : []) stats.incValue(`topics/${topic}`);
    });
    signals.connect('spiderClosed', () => {
      const counts = Object.entries(stats.getStats()).filter(([key]) => key.startsWith('topics/'));
      const [commonest] = counts.sort((a, b) => Number(b[1]) - Number(a[1]));
      if (commonest) logger.info(`The commonest is ${commonest[0]}, with ${commonest[1]} books.`);
    });
  }
}
