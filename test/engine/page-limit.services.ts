import { describe, expect, test } from 'vitest';
import { launch, ROOT } from '../support/command.js';
import { folder, jsonLines, range, read, until } from '../support/crawling.js';
import { links, site } from '../support/site.js';
import { DURABLE_STORES, newStore } from '../support/stores.js';

const spiderFor = (url) => `
  import { Spider } from '${ROOT}/dist/index.js';
  export default class extends Spider {
    name = 'limited';
    startUrls = ['${url}/'];
    parse(response) { return [{ url: response.url }, ...response.followAll(response.css('a'))]; }
  }`;
const page = links(...range(200).map((index) => `/p${index}`));
const CRAWL = ['crawl', 'spider.mjs', '-o', 'items.jsonl', '-s', 'HOST_PAGE_LIMIT=40'];

test('the processes of --workers share the limit', async () => {
  const server = await site({ '*': page });
  const cwd = folder({ 'spider.mjs': spiderFor(server.url) });
  const { code, stderr } = await launch(cwd, [...CRAWL, '--workers', '3']).done;
  expect([code, server.requests.length]).toEqual([0, 40]);
  expect(stderr.match(/has reached its page limit of 40/g)).toHaveLength(1);
});

describe.each(DURABLE_STORES)('in %s', (kind) => {
  test.each([[[]], [['--workers', '2']]])('a kill neither loses a place nor adds one %j', async (flags) => {
    let isHanging = true;
    const server = await site({ '*': () => (isHanging && server.requests.length > 36 ? undefined : page) });
    const { redis } = await newStore(kind);
    const store = redis ? ['--redis', redis.url, '-s', 'SCHEDULER_LEASE_TIMEOUT=3'] : ['-s', 'JOBDIR=job'];
    const cwd = folder({ 'spider.mjs': spiderFor(server.url) });
    const first = launch(cwd, [...CRAWL, ...store, ...flags]);
    await until(() => server.requests.length === 40);
    first.child.kill('SIGKILL');
    await first.done;
    isHanging = false;
    expect((await launch(cwd, [...CRAWL, ...store, ...flags]).done).code).toBe(0);
    expect(new Set(server.paths()).size).toBe(40);
    expect(new Set(jsonLines(read(cwd, 'items.jsonl')).map(({ url }) => url)).size).toBe(40);
  });
});
