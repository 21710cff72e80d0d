// Has a pipeline miss many items under JOBDIR, then lists and retries them. `node dead-letters.mjs [COUNT]`
import { Crawler, Request, Response, Spider } from 'tscrapy';

const [count = 1_000_000] = process.argv.slice(2, 3).map(Number);
const phase = process.argv[3];
const ITEMS_PER_PAGE = 100;

class Rows extends Spider {
  name = 'rows';

  *startRequests() {
    for (let page = 0; page < count / ITEMS_PER_PAGE; page += 1) yield new Request(`http://rows.test/${page}`);
  }

  *parse({ url }) {
    for (let row = 0; row < ITEMS_PER_PAGE; row += 1) yield { url, row };
  }
}

class Database {
  processItem(item) {
    if (phase === 'fail') throw new Error('the database is away');
    return item;
  }
}

if (phase) {
  const settings = {
    JOBDIR: `job-${count}`,
    RETRY_FAILED: phase === 'retry',
    ROBOTSTXT_OBEY: false,
    LOG_ENABLED: false,
    DOWNLOADER_MIDDLEWARES: [{ processRequest: (request) => new Response(request.url) }],
    ITEM_PIPELINES: [Database],
  };
  const { status } = await new Crawler(Rows, { settings }).run();
  const done = phase === 'fail' ? status.deadLetters : status.items;
  if (done !== count) throw new Error(`${done} of ${count} in the phase ${phase}`);
} else {
  const { BIN, timed } = await import('./harness.mjs');
  for (const size of [count / 10, count]) {
    console.log(`JOBDIR with ${size} dead letters`);
    const runs = {
      fail: () => timed(import.meta.filename, size, 'fail'),
      list: () => timed(BIN, 'failed', 'rows', '-s', `JOBDIR=job-${size}`),
      retry: () => timed(import.meta.filename, size, 'retry'),
    };
    for (const [name, run] of Object.entries(runs)) {
      const { seconds, megabytes } = await run();
      console.log(`  ${name}: ${seconds.toFixed(1)} s, ${megabytes} MB at peak`);
    }
  }
}
