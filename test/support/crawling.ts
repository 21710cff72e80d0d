import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { Crawler, Spider } from 'tscrapy';
import { onTestFinished, vi } from 'vitest';

/** A folder with these files, which goes when the test ends. */
export function folder(files = {}) {
  const root = mkdtempSync(join(tmpdir(), 'tscrapy-'));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

export const read = (...path) => readFileSync(join(...path), 'utf8');

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

export const range = (length) => Array.from({ length }, (_, index) => index);

export const until = (condition) => vi.waitUntil(condition, { timeout: 40_000, interval: 5 });

export async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Gives an item for each page and follows its links, unless `members` say otherwise. */
export function spiderWith(members) {
  const spider = Object.assign(new Spider(), { name: 'test' });
  spider.parse = (response) => [{ path: response.address.pathname }, ...response.followAll(response.css('a'))];
  return Object.assign(spider, members);
}

/** Prepares a crawl of a spider class, or of a spider with these members. `done()` runs it and tells all that it did. */
export function prepare(spider, settings = {}, options = {}) {
  const LOG_FILE = join(folder(), 'log');
  const crawler = new Crawler(typeof spider === 'function' ? spider : spiderWith(spider), {
    settings: { LOG_FILE, RETRY_BACKOFF_BASE: 0, ...settings },
    ...options,
  });
  const items = [];
  const drops = [];
  crawler.signals.connect('itemScraped', (item) => void items.push(item));
  crawler.signals.connect('requestDropped', ({ address }, reason) => void drops.push([address.pathname, reason]));
  const logged = (least = 0) => jsonLines(read(LOG_FILE)).flatMap(({ level, msg }) => (level >= least ? msg : []));
  const done = async () => {
    const result = await crawler.run();
    return { ...result, crawler, items, drops, log: logged(), warnings: logged(40), errors: logged(50) };
  };
  return { crawler, items, logged, done };
}

export const run = (...args) => prepare(...args).done();

/** Downloads requests, and gives the responses and the errors that the spider got. */
export async function download(requests, settings = {}, members = {}) {
  const responses = [];
  const failures = [];
  const result = await run(
    {
      ...(typeof requests === 'string' ? { startUrls: [requests] } : { startRequests: () => requests }),
      parse: (response) => void responses.push(response),
      errback: (error) => void failures.push(error),
      ...members,
    },
    settings,
  );
  return { ...result, responses, failures, response: responses[0], failure: failures[0] };
}
