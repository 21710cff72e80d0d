import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { BIN, launch, start as startProgram } from '../../support/command.js';
import { folder, jsonLines, range, read, until } from '../../support/crawling.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { allBut, numbersOf, setting, shop, shopProject } from '../../support/shop.js';
import { freePort, hang, links, reply, site } from '../../support/site.js';

const OUTPUT = ['-o', 'items.jsonl', '--stats', 'stats.json'];
const start = (root, url, ...flags) =>
  launch(root, ['crawl', 'shop', '-a', `startUrls=${url}/0`, '--workers', '2', ...OUTPUT, ...flags]);
const crawl = (...args) => start(...args).done;
const itemsIn = (root) => jsonLines(read(root, 'items.jsonl'));
const statsIn = (root) => JSON.parse(read(root, 'stats.json'));
const project = (members, rest = '') =>
  folder({
    'spiders/shop.ts': `import * as fs from 'node:fs';
      import { CloseSpider, DontCloseSpider, Request, Spider } from 'tscrapy';
      ${rest}
      export default class extends Spider { name = 'shop'; ${members} }`,
  });
const FOLLOW = `*parse(response) {
  yield { n: Number(response.address.pathname.slice(1)), worker: this.crawler.worker };
  yield* response.followAll(response.css('a'));
}`;
const NOTE_PID = `opened() { fs.appendFileSync('pids', process.pid + '\\n'); }`;
const pidsIn = (root) => (existsSync(join(root, 'pids')) ? jsonLines(read(root, 'pids')) : []);

function isAlive(pid) {
  try {
    return process.kill(pid, 0) && !/^\d+ \(.*\) Z/.test(read(`/proc/${pid}/stat`));
  } catch {
    return false;
  }
}

test('workers share one queue, one feed and one set of stats', async () => {
  const server = await shop(200, 2);
  const root = project(FOLLOW);
  const { code, stderr } = await crawl(root, server.url, ...setting({ HTTP_CLIENT: 'got' }));
  expect(code).toBe(0);
  expect(numbersOf(itemsIn(root))).toEqual(range(200));
  expect(server.requests).toHaveLength(200);
  expect(new Set(itemsIn(root).map(({ worker }) => worker))).toEqual(new Set([1, 2]));
  expect(statsIn(root)).toMatchObject({
    item_scraped_count: 200,
    'scheduler/enqueued': 200,
    'dupefilter/filtered': 401,
    finish_reason: 'finished',
  });
  expect(stderr.match(/Finished in .*200 pages, 200 items. Requests dropped: 401 duplicate/g)).toHaveLength(1);
});

test('host limits hold across workers', async () => {
  const narrow = await shop(30, 10);
  const slow = await shop(6);
  slow.pages['/robots.txt'] = reply(200, 'User-agent: *\nCrawl-delay: 0.2');
  await crawl(project(FOLLOW), narrow.url, ...setting({ CONCURRENT_REQUESTS_PER_DOMAIN: 2 }));
  await crawl(project(FOLLOW), slow.url);
  expect([narrow.requests.length, narrow.mostActive]).toEqual([30, 2]);
  expect(slow.requests.at(-1).at - slow.requests[0].at).toBeGreaterThan(900);
});

test("one worker's login serves all", async () => {
  const pages = links(...range(40).map((n) => `/${n + 1}`));
  const server = await site({ '/0': reply(200, pages, { 'Set-Cookie': 'session=7' }), '*': 'page' });
  const root = project(FOLLOW);
  await crawl(root, server.url);
  expect(new Set(itemsIn(root).map(({ worker }) => worker)).size).toBe(2);
  expect(server.requests.slice(1).map(({ headers }) => headers.cookie)).toEqual(Array(40).fill('session=7'));
});

test('an extension runs where its scope says', async () => {
  const extension = (name, scope) => `class ${name} { ${scope}
    constructor({ signals, worker }) {
      signals.connect('statsSpiderClosed', (_, __, stats) => console.log('${name}', worker, worker ? '' : stats.item_scraped_count));
    } }`;
  const classes = extension('Each', '') + extension('Once', "static scope = 'crawl';");
  const root = project(`${FOLLOW} customSettings = { EXTENSIONS: [Each, Once] };`, classes);
  const { stdout } = await crawl(root, (await shop(20)).url);
  expect(stdout.trim().split(/ ?\n/).sort()).toEqual(['Each 1', 'Each 2', 'Once null 20']);
});

test('an extension of the supervisor can download', async () => {
  const extension = `class Ping {
    static scope = 'crawl';
    constructor(crawler) { this.crawler = crawler; }
    async openSpider({ startUrls }) {
      const { status } = await this.crawler.engine.download(new Request(startUrls[0]));
      fs.writeFileSync('pinged', JSON.stringify([this.crawler.worker, status]));
    }
  }`;
  const server = await shop(1);
  const root = project(`customSettings = { EXTENSIONS: [Ping] }; ${FOLLOW}`, extension);
  expect((await crawl(root, server.url)).code).toBe(0);
  expect(JSON.parse(read(root, 'pinged'))).toEqual([null, 200]);
});

test("a filter of the user's sees the requests of all workers", async () => {
  const filter = `class Twice { seen = {}; requestSeen({ url }) { return (this.seen[url] = (this.seen[url] ?? 0) + 1) > 2; } }`;
  const root = project(`${FOLLOW} customSettings = { DUPEFILTER_CLASS: Twice };`, filter);
  await crawl(root, (await shop(20)).url);
  expect(numbersOf(itemsIn(root))).toEqual(range(40).map((n) => n >> 1));
});

test("a filter of the user's has not seen the requests of a page whose worker died", async () => {
  const filter = `class Once { seen = new Set(); requestSeen({ url }) { return this.seen.size === this.seen.add(url).size; } }`;
  const members = `customSettings = { DUPEFILTER_CLASS: Once };
    *parse() {
      for (let n = 0; n < 260; n++) yield new Request('data:,' + n, { callback: this.parseData });
      if (fs.existsSync('died')) return;
      fs.writeFileSync('died', '');
      process.kill(process.pid, 'SIGKILL');
    }
    parseData(response) { return { n: response.text }; }`;
  const root = project(members, filter);
  await crawl(root, (await site({ '/0': 'page' })).url, '--workers', '1');
  expect(numbersOf(itemsIn(root))).toEqual(range(260));
});

test('metrics and monitors see the downloads and items of all workers', async () => {
  const server = await shop(20);
  const root = project(FOLLOW);
  const port = await freePort();
  let answer;
  server.pages['/19'] = () => new Promise((resolve) => (answer = resolve));
  const run = start(root, server.url, ...setting({ METRICS_PORT: port, MONITORS: { fieldCoverage: { n: 1 } } }));
  await until(() => server.requests.length === 20);
  const metrics = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  await until(async () => /^tscrapy_items_total\S* 19$/m.test(await metrics()));
  expect(await metrics()).toMatch(/^tscrapy_responses_total{status="200"\S* 19$/m);
  expect(await metrics()).toMatch(/^tscrapy_download_latency_seconds_count\S* 2\d$/m);
  answer('page');
  expect([(await run.done).code, statsIn(root)['item_field_count/n']]).toEqual([0, 20]);
});

test("a field that a worker deletes from the spider's state leaves the job's", async () => {
  const show = `class Show { static scope = 'crawl'; closeSpider({ state }) { console.log(JSON.stringify(state)); } }`;
  const members = `state = { old: 1 }; customSettings = { EXTENSIONS: [Show] };
    parse() { delete this.state.old; this.state.next = 2; }`;
  const { url } = await site({ '/0': 'page' });
  const { stdout } = await crawl(project(members, show), url, '--workers', '1', ...setting({ JOBDIR: 'job' }));
  expect(JSON.parse(stdout)).toEqual({ next: 2 });
});

test('the crawl stays open while any worker wants it to', async () => {
  const members = `asked = 0;
    opened() {
      this.crawler.signals.connect('spiderIdle', async () => {
        if (this.crawler.worker !== 2 || ++this.asked > 2) return;
        if (this.asked === 1) throw new DontCloseSpider();
        await this.crawler.engine.crawl(new Request(this.startUrls[0] + '7'));
      });
    }`;
  const root = project(FOLLOW + members);
  await crawl(root, (await site({ '*': 'page' })).url);
  expect(numbersOf(itemsIn(root))).toEqual([0, 7]);
});

describe('limits are exact', () => {
  test.each([
    ['CLOSESPIDER_ITEMCOUNT', 'closespider_itemcount'],
    ['CLOSESPIDER_PAGECOUNT', 'closespider_pagecount'],
  ])('%s, and a job then goes on with nothing lost', async (name, reason) => {
    const server = await shop(120);
    const root = shopProject();
    expect((await crawl(root, server.url, ...setting({ [name]: 37, JOBDIR: 'job' }))).code).toBe(0);
    expect([itemsIn(root).length, statsIn(root).finish_reason]).toEqual([37, reason]);
    await crawl(root, server.url, ...setting({ JOBDIR: 'job' }));
    expect(numbersOf(itemsIn(root))).toEqual(range(120));
    expect(server.requests).toHaveLength(120);
  });

  test('CloseSpider in one worker closes all', async () => {
    const root = project(`*parse(response) {
      if (response.url.endsWith('/30')) throw new CloseSpider('enough');
      yield* response.followAll(response.css('a'));
    }`);
    const server = await shop(5000);
    expect((await crawl(root, server.url)).code).toBe(0);
    expect(statsIn(root).finish_reason).toBe('enough');
    expect(server.requests.length).toBeLessThan(5000);
  });
});

const stores = { 'no store': () => [], JOBDIR: () => setting({ JOBDIR: 'job' }) };
if (hasRedis) stores.Redis = async () => ['--redis', (await redisServer()).url];

describe.each(Object.keys(stores))('with %s', (store) => {
  test('killed workers are replaced, and every item comes once', async () => {
    const server = await shop(300, 3);
    const root = project(FOLLOW + NOTE_PID);
    const run = start(root, server.url, ...(await stores[store]()));
    for (const [index, pages] of [40, 120].entries()) {
      await until(() => server.requests.length >= pages);
      process.kill(pidsIn(root)[index], 'SIGKILL');
    }
    const { code, stderr } = await run.done;
    expect([code, statsIn(root)['workers/died']]).toEqual([0, 2]);
    expect(stderr).toMatch(/Worker \d died \(SIGKILL\)/);
    expect(numbersOf(itemsIn(root))).toEqual(range(300));
  });

  test('a request that kills three workers is set aside', async () => {
    const server = await shop(30);
    const root = shopProject();
    const { stderr } = await crawl(root, server.url, '-a', 'poison=20', ...(await stores[store]()));
    expect(stderr).toContain(`GET ${server.url}/20 is set aside: three workers died`);
    expect(numbersOf(itemsIn(root))).toEqual(allBut(30, 20));
  });

  test('seeding is taken over from a worker that dies in it', async () => {
    const root = project(`${FOLLOW} async *startRequests() {
      for (let n = 0; n < 20; n++) {
        yield new Request(this.startUrls[0] + n, { dontFilter: true });
        if (n !== 9 || fs.existsSync('died')) continue;
        fs.writeFileSync('died', '');
        await new Promise((resolve) => setTimeout(resolve, 100));
        process.kill(process.pid, 'SIGKILL');
      }
    }`);
    await crawl(root, (await site({ '*': 'page' })).url, ...(await stores[store]()));
    expect(numbersOf(itemsIn(root))).toEqual(range(20));
  });
});

test.runIf(hasRedis)('items reach the list in Redis once', async () => {
  const server = await shop(60);
  const redis = await redisServer();
  const root = shopProject();
  await crawl(root, server.url, '--redis', redis.url, '-a', 'poison=50', '-s', 'ITEM_PIPELINES=["RedisPipeline"]');
  expect(numbersOf(await redis.items())).toEqual(allBut(60, 50));
});

test('a replacement does not make due again what the crawl has fetched since --due', async () => {
  const dieOnce = `*parse(response) {
    if (response.url.endsWith('/20') && fs.existsSync('doomed')) {
      fs.rmSync('doomed');
      process.kill(process.pid, 'SIGKILL');
    }
    yield* response.followAll(response.css('a'));
  }`;
  const server = await shop(30);
  const root = project(dieOnce);
  const ledger = setting({ LEDGER: 'ledger.db' });
  await crawl(root, server.url, ...ledger);
  writeFileSync(join(root, 'doomed'), '');
  const { stderr } = await crawl(root, server.url, ...ledger, '--due', '127.0.0.1', '-s', 'RECRAWL_FORCE=true');
  expect(statsIn(root)['workers/replaced']).toBe(1);
  expect(stderr.match(/pages are due now/g)).toHaveLength(2);
});

test('a worker past MEMUSAGE_LIMIT_MB is recycled', async () => {
  const members = `hoard = []; *parse(response) {
    if (response.url.endsWith('/5')) this.hoard.push(Buffer.alloc(400e6, 1));
    yield { n: Number(response.address.pathname.slice(1)) };
    yield* response.followAll(response.css('a'));
  }`;
  const server = await shop(150, 20);
  const root = project(members);
  const limits = setting({ MEMUSAGE_LIMIT_MB: 350, MEMUSAGE_CHECK_INTERVAL_SECONDS: 0.02 });
  expect((await crawl(root, server.url, ...limits)).code).toBe(0);
  expect(statsIn(root)).toMatchObject({ 'workers/replaced': 1, finish_reason: 'finished' });
  expect(numbersOf(itemsIn(root))).toEqual(range(150));
  expect(server.requests).toHaveLength(150);
});

test("a killed supervisor takes its workers along, even a stuck one, and its job resumes with the spider's state", async () => {
  const members = `*parse(response) {
    const n = Number(response.address.pathname.slice(1));
    if (n === 0) this.state.token = 'kept';
    if (n === 90 && !this.state.resumed) for (fs.writeFileSync('stuck', ''); ; );
    yield { n, token: this.state.resumed && this.state.token };
    yield* response.followAll(response.css('a'));
  }
  opened() { fs.appendFileSync('pids', process.pid + '\\n'); if (fs.existsSync('again')) this.state.resumed = true; }`;
  const server = await shop(100, 60);
  const root = project(members);
  const run = start(root, server.url, ...setting({ JOBDIR: 'job' }));
  await until(() => existsSync(join(root, 'stuck')));
  run.child.kill('SIGKILL');
  await until(() => !pidsIn(root).some(isAlive));
  writeFileSync(join(root, 'again'), '');
  await crawl(root, server.url, ...setting({ JOBDIR: 'job' }));
  expect(numbersOf(itemsIn(root))).toEqual(range(100));
  expect(itemsIn(root).find(({ n }) => n === 90).token).toBe('kept');
});

test('the first Ctrl-C finishes what is in flight, and the second stops at once', async () => {
  const server = await site({ '/0': links('/1'), '/1': hang });
  const root = project(FOLLOW + NOTE_PID);
  const run = start(root, server.url);
  await until(() => server.requests.length === 2);
  for (const pid of [run.child.pid, ...pidsIn(root)]) process.kill(pid, 'SIGINT');
  await until(() => run.output.stderr.includes('Send it again'));
  expect(server.requests[1].closed).toBe(false);
  run.child.kill('SIGINT');
  expect((await run.done).code).toBe(130);
  expect(numbersOf(itemsIn(root))).toEqual([0]);
});

test('the second Ctrl-C leaves whole feeds though a worker is stuck', async () => {
  const root = project(`${FOLLOW} closed() { for (fs.writeFileSync('stuck', ''); ; ); }`);
  const run = start(root, (await shop(5)).url, '-O', 'items.json.gz', '--workers', '1');
  await until(() => existsSync(join(root, 'stuck')));
  run.child.kill('SIGINT');
  await until(() => run.output.stderr.includes('Send it again'));
  run.child.kill('SIGINT');
  expect((await run.done).code).toBe(130);
  expect(numbersOf(JSON.parse(gunzipSync(readFileSync(join(root, 'items.json.gz')))))).toEqual(range(5));
});

test.runIf(process.platform === 'linux')(
  'on a terminal, what a worker prints erases the line of progress',
  async () => {
    const command = `'${process.execPath}' '${BIN}' crawl shop --workers 1`;
    const cwd = project(`startRequests() { console.log('hello'); }`);
    const { stdout } = await startProgram('script', ['-qec', command, '/dev/null'], { cwd, env: { TERM: 'xterm' } })
      .done;
    // The supervisor may draw between the two writes.
    expect(stdout.slice(0, stdout.indexOf('hello'))).toContain('\r\x1b[K');
  },
);

describe('failures', () => {
  test('a reader of stdout that leaves is reported once', async () => {
    const run = start(project(FOLLOW), (await shop(5000)).url, '-o', '-:jsonl', '-L', 'ERROR', '--workers', '1');
    await until(() => run.output.stdout !== '');
    run.child.stdout.destroy();
    const { code, stderr } = await run.done;
    expect([code, stderr]).toEqual([1, 'error: Cannot write to the feed on stdout: write EPIPE.\n']);
  });

  test('a worker that dies while closing is an error', async () => {
    const root = project(`${FOLLOW} closed() { process.exit(9); }`);
    const { code, stderr } = await crawl(root, (await shop(5)).url, '--workers', '1');
    expect([code, stderr]).toEqual([3, expect.stringContaining('Worker 1 died (exit code 9) while closing')]);
  });

  test('a spider that cannot open fails the crawl, and overwrites no feed', async () => {
    const root = project(`opened() { throw new Error('no database'); }`);
    writeFileSync(join(root, 'old.jsonl'), '{"n":1}\n');
    const { code, stderr } = await crawl(root, 'http://127.0.0.1:1', '-O', 'old.jsonl');
    expect([code, read(root, 'old.jsonl')]).toEqual([1, '{"n":1}\n']);
    expect(stderr).toMatch(/^error: opened\(\) of spider "shop" failed: no database\n.*shop\.ts:\d/m);
  });

  test('workers that only ever die end the crawl', async () => {
    const { code, stderr } = await crawl(project('opened() { process.exit(9); }'), 'http://127.0.0.1:1');
    expect(code).toBe(1);
    expect(stderr).toMatch(/Worker \d ended 3 times in a row with no request done \(exit code 9\)/);
  });

  test('exit codes are those of one process', async () => {
    const server = await site({ '/0': 'page' });
    const threw = await crawl(project(`parse() { throw new Error('oops'); }`), server.url);
    expect([threw.code, threw.stderr]).toEqual([3, expect.stringMatching(/"worker":\d.*oops/)]);
    const failed = await crawl(project(FOLLOW), `${server.url}/missing`);
    expect([failed.code, failed.stderr]).toEqual([1, expect.stringMatching(/No request succeeded. The first.*404/)]);
    const wrong = await crawl(project(FOLLOW), server.url, '--workers', '0');
    expect([wrong.code, wrong.stderr]).toEqual([2, expect.stringContaining('a number from 1')]);
  });
});
