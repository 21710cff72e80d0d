import { createHash } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folder, jsonLines, prepare, range, read, run, until } from '../../support/crawling.js';
import { inTurn, links, redirectTo, reply, site } from '../../support/site.js';
import { changingSite, crawlSite } from '../../support/sites.js';

const giving = (items) => ({ startRequests: () => items });
const numbered = (count) => range(count).map((n) => ({ url: `https://a.example/${n}`, text: 'é'.repeat(20) }));
const kept = (root) => readdirSync(root, { recursive: true }).filter((name) => name.endsWith('.jsonl'));
const sha256 = (text) => createHash('sha256').update(text).digest('hex');

describe('an endpoint', () => {
  const endpoint = async (answer = 'ok', more = {}) => {
    const server = await site({ '*': answer });
    const settings = { ENDPOINT_URL: `${server.url}/hook/s3cret`, OUTBOX_DIR: folder(), ...more };
    return { server, settings, bodies: () => server.requests.map(({ body }) => JSON.parse(body)) };
  };

  test('gets every item, in batches that are bounded in bytes', async () => {
    const more = { OUTBOX_BATCH_BYTES: 500, ENDPOINT_HEADERS: { Authorization: 'Bearer x' } };
    const { server, settings, bodies } = await endpoint('ok', more);
    await run(giving(numbered(50)), settings);
    expect(bodies().flatMap(({ items }) => items)).toEqual(numbered(50));
    expect(Math.max(...server.requests.map(({ body }) => Buffer.byteLength(body)))).toBeLessThanOrEqual(500);
    expect(server.requests.length).toBeLessThan(12);
    expect(server.requests[0].headers).toMatchObject({ 'content-type': 'application/json', authorization: 'Bearer x' });
    expect(kept(settings.OUTBOX_DIR)).toEqual([]);
  });

  test('gets only the URLs of pages that are there, if so asked', async () => {
    const pages = { '/': links('/a', '/b'), '/a': 'a', '/b': 'b' };
    const { url } = await changingSite(pages);
    const more = { ENDPOINT_FORMAT: 'urls', LEDGER: join(folder(), 'db'), RECRAWL_AFTER: 0 };
    const { settings, bodies } = await endpoint('ok', more);
    await crawlSite(url, {}, settings);
    Object.assign(pages, { '/a': 'new', '/b': undefined });
    await crawlSite(url, {}, settings);
    expect(bodies().map(({ urls }) => urls.sort())).toEqual([[`${url}/`, `${url}/a`, `${url}/b`], [`${url}/a`]]);
  });

  test('gets a batch that is not full while the crawl goes on', async () => {
    const { server, settings, bodies } = await endpoint('ok', { OUTBOX_BATCH_SECONDS: 0.01 });
    async function* startRequests() {
      yield { n: 1 };
      await until(() => server.requests.length > 0);
      yield { n: 2 };
    }
    await run({ startRequests }, settings);
    expect(bodies()).toEqual([{ items: [{ n: 1 }] }, { items: [{ n: 2 }] }]);
  });

  test('is asked again after a passing failure', async () => {
    const cut = (_, response) => void response.destroy();
    const { settings, bodies } = await endpoint(inTurn(reply(503), cut, reply(429, '', { 'Retry-After': '0' }), 'ok'));
    expect((await run(giving([{ n: 1 }]), settings)).stats['endpoint/sent_count']).toBe(1);
    expect(bodies()).toHaveLength(4);
  });

  test.each([
    [500, 3],
    [401, 1],
    [302, 1],
  ])('a batch that finally fails with %i is kept, fails the run, and goes first in the next', async (status, tries) => {
    const down = range(tries).map(() => redirectTo('/elsewhere', status));
    const { settings, bodies } = await endpoint(inTurn(...down, 'ok'), { OUTBOX_RETRY_TIMES: 2 });
    const { message } = await run(giving([{ n: 1 }]), settings).catch((error) => error);
    expect(message).toMatch(new RegExp(`HTTP status ${status}. It is kept in`));
    expect(message).not.toContain('s3cret');
    expect(kept(settings.OUTBOX_DIR).map((name) => read(settings.OUTBOX_DIR, name))).toEqual(['{"n":1}\n']);
    await run(giving([{ n: 2 }]), settings);
    expect(bodies().slice(tries)).toEqual([{ items: [{ n: 1 }] }, { items: [{ n: 2 }] }]);
    expect(kept(settings.OUTBOX_DIR)).toEqual([]);
  });

  test('a batch whose body is refused is set aside, and holds up no other', async () => {
    const { settings, bodies } = await endpoint(inTurn(reply(400, 'bad n'), 'ok'), { OUTBOX_BATCH_BYTES: 1 });
    await expect(run(giving([{ n: 1 }, { n: 2 }]), settings)).rejects.toThrow(/rejected: 1\. .*bad n/);
    await run(giving([]), settings);
    expect(bodies()).toEqual([{ items: [{ n: 1 }] }, { items: [{ n: 2 }] }]);
    expect(kept(settings.OUTBOX_DIR)).toEqual([expect.stringContaining('rejected')]);
  });

  test('the next run says that rejected items are waiting', async () => {
    const { settings } = await endpoint(inTurn(reply(422), 'ok'));
    await expect(run(giving(numbered(3)), settings)).rejects.toThrow(/rejected: 3/);
    expect((await run(giving([]), settings)).warnings).toEqual([expect.stringMatching(/are waiting: 3, in 1 file/)]);
  });

  test('pages whose batch was kept and then lost are sent by the next crawl, and only by that', async () => {
    const { url } = await changingSite({ '/': links('/a'), '/a': 'a' });
    const { settings, bodies } = await endpoint(inTurn(reply(401), 'ok'), { LEDGER: join(folder(), 'db') });
    await expect(crawlSite(url, {}, settings)).rejects.toThrow(/It is kept/);
    await crawlSite(url, {}, { ...settings, OUTBOX_DIR: folder() });
    await crawlSite(url, {}, { ...settings, OUTBOX_DIR: folder() });
    expect(bodies().map(({ items }) => items.length)).toEqual([2, 2]);
  });

  test('a resumed job warns of batches that are lost, and a new job sends their pages', async () => {
    const { url } = await changingSite({ '/': links('/a'), '/a': 'a' });
    const more = { LEDGER: join(folder(), 'db'), JOBDIR: folder() };
    const { settings, bodies } = await endpoint(inTurn(reply(401), 'ok'), more);
    await expect(crawlSite(url, {}, settings)).rejects.toThrow(/It is kept/);
    const { warnings } = await crawlSite(url, {}, { ...settings, OUTBOX_DIR: folder() });
    expect(warnings).toEqual([expect.stringMatching(/^Pages that are not known to have reached .*: 2\./)]);
    const newJob = () => crawlSite(url, {}, { ...settings, OUTBOX_DIR: folder(), JOBDIR: folder() });
    await newJob();
    expect((await newJob()).warnings).toEqual([]);
    expect(bodies().map(({ items }) => items.length)).toEqual([2, 2]);
  });

  test('the batch of a process that ended during the crawl is sent at its end', async () => {
    const { settings, bodies } = await endpoint();
    function* startRequests() {
      const [target] = readdirSync(settings.OUTBOX_DIR);
      writeFileSync(join(settings.OUTBOX_DIR, target, '1.ended.jsonl'), '{"n":1}\n');
      yield { n: 2 };
    }
    await run({ startRequests }, settings);
    expect(bodies()).toEqual([{ items: [{ n: 1 }] }, { items: [{ n: 2 }] }]);
  });

  test('an aborted crawl leaves its items for the next', async () => {
    const { settings, bodies } = await endpoint();
    const { crawler, done } = prepare({ startRequests: () => [{ n: 1 }] }, settings);
    crawler.signals.connect('spiderIdle', () => crawler.engine.abort());
    expect((await done()).warnings).toEqual([expect.stringMatching(/for the next run: 1/)]);
    await run(giving([]), settings);
    expect(bodies()).toEqual([{ items: [{ n: 1 }] }]);
  });

  test('an item that is no JSON is an error of its own', async () => {
    const { settings, bodies } = await endpoint();
    const { errors } = await run(giving([{ late: Promise.resolve() }, { n: 1 }]), settings);
    expect(errors).toEqual([expect.stringMatching(/cannot go to the endpoint target/)]);
    expect(bodies()).toEqual([{ items: [{ n: 1 }] }]);
  });
});

describe('Elasticsearch', () => {
  /** A stub of the Bulk API. `fault` may give the status with which to fail a document. */
  async function elasticsearch(fault = (_source) => undefined) {
    const documents = new Map();
    const bulk = ({ body, headers }, response) => {
      if (headers['content-type'] !== 'application/x-ndjson' || !body.endsWith('\n')) return reply(400)(null, response);
      const lines = jsonLines(body);
      const items = [];
      while (lines.length > 0) {
        const [[action, { _id }]] = Object.entries(lines.shift());
        if (action === 'delete') {
          items.push({ delete: { _id, status: documents.delete(_id) ? 200 : 404 } });
          continue;
        }
        const source = lines.shift();
        const status = fault(source);
        if (!status) documents.set(_id, source);
        const error = status && { type: 'some_exception', reason: 'it went wrong' };
        items.push({ index: { _id, status: status ?? 201, error } });
      }
      return JSON.stringify({ took: 1, errors: items.some(({ index }) => index?.error), items });
    };
    const server = await site({ '/es/pages/_bulk': bulk });
    const ELASTICSEARCH_URL = `${server.url.replace('//', '//me:hunter2@')}/es/`;
    return { server, documents, settings: { ELASTICSEARCH_URL, ELASTICSEARCH_INDEX: 'pages', OUTBOX_DIR: folder() } };
  }

  test("follows a site, with each page under its URL's SHA-256", async () => {
    const pages = {
      '/': links('/a', '/gone', '/moved', '/hidden'),
      '/a': 'a',
      '/gone': 'b',
      '/moved': 'c',
      '/hidden': 'd',
    };
    const { url } = await changingSite(pages);
    const { server, documents, settings } = await elasticsearch();
    const crawl = () => crawlSite(url, {}, { ...settings, LEDGER: join(settings.OUTBOX_DIR, 'db'), RECRAWL_AFTER: 0 });
    await crawl();
    expect(documents.size).toBe(5);
    expect(server.requests[0].headers.authorization).toBe(`Basic ${btoa('me:hunter2')}`);
    const noindex = '<meta name="robots" content="noindex">';
    Object.assign(pages, { '/a': 'new', '/gone': undefined, '/moved': redirectTo('/a', 301), '/hidden': noindex });
    await crawl();
    expect([...documents.keys()]).toEqual([sha256(`${url}/`), sha256(`${url}/a`)]);
    expect(documents.get(sha256(`${url}/a`)).text).toBe('new');
  });

  test("a page's several items do not overwrite each other, and a delete of nothing is no fault", async () => {
    const { url } = await site({ '/': 'a' });
    const { documents, settings } = await elasticsearch();
    await run({ startUrls: [url], parse: () => [{ n: 1 }, { n: 2 }, { url: '/x', gone: true }] }, settings);
    expect([...documents.values()]).toEqual([{ n: 1 }, { n: 2 }]);
  });

  test('only the items that got 429 are sent again, and a rejected one is kept and fails the run', async () => {
    const busy = [429, 429];
    const fault = ({ url }) => (url.endsWith('1') ? busy.pop() : url.endsWith('2') ? 400 : undefined);
    const { server, documents, settings } = await elasticsearch(fault);
    const { message } = await run(giving(numbered(4)), settings).catch((error) => error);
    expect(message).toMatch(/rejected: 1\. The first: status 400, some_exception, it went wrong/);
    expect(message).not.toContain('hunter2');
    const bulks = server.requests.filter(({ path }) => path.endsWith('/_bulk'));
    expect(bulks.map(({ body }) => jsonLines(body).length / 2)).toEqual([4, 1, 1]);
    expect(documents.size).toBe(3);
    expect(jsonLines(read(settings.OUTBOX_DIR, kept(settings.OUTBOX_DIR)[0]))[1]).toEqual(numbered(3)[2]);
  });

  test('items that get 429 to the end are sent by the next run', async () => {
    let busy = true;
    const { documents, settings } = await elasticsearch(({ url }) => (busy && url.endsWith('1') ? 429 : undefined));
    await expect(run(giving(numbered(2)), settings)).rejects.toThrow(/status 429.*It is kept/);
    busy = false;
    await run(giving([]), settings);
    expect([...documents.values()]).toEqual(numbered(2));
  });

  test.each([
    ['is forbidden', reply(403, 'no')],
    ['is dropped', (_, response) => void response.destroy()],
    ['gets a 502', reply(502)],
    ['gets a page', 'welcome'],
    ['gets JSON of another shape', reply(404, '{"error":"no route"}')],
  ])('a proxy may forward only _bulk, so that the check of the index %s', async (_, answer) => {
    const { server, documents, settings } = await elasticsearch();
    server.pages['*'] = answer;
    const { warnings } = await run(giving(numbered(5)), { ...settings, OUTBOX_BATCH_BYTES: 1 });
    expect([documents.size, warnings]).toEqual([5, []]);
    expect(server.requests.filter(({ method }) => method !== 'POST').length).toBeLessThanOrEqual(2);
  });

  test.each([
    ['on each item', 200, (error) => ({ items: [{ index: { status: 403, error } }] })],
    ['as the status 403', 403, (error) => ({ error })],
    ['as the status 400', 400, (error) => ({ error })],
  ])('a missing permission that is reported %s keeps the batch', async (_, status, answerWith) => {
    const answer = JSON.stringify(answerWith({ type: 'security_exception', reason: 'no permissions' }));
    const server = await site({ '/tscrapy/_bulk': reply(status, answer) });
    const settings = { ELASTICSEARCH_URL: server.url, OUTBOX_DIR: folder() };
    await expect(run(giving(numbered(1)), settings)).rejects.toThrow(/no permissions\. Check the cred.* It is kept/);
    expect(kept(settings.OUTBOX_DIR)).toEqual([expect.not.stringContaining('rejected')]);
    expect(server.requests.filter(({ method }) => method === 'POST')).toHaveLength(1);
  });

  test('a batch that is too large for the server goes in halves, and only an item that is too large is rejected', async () => {
    const { server, documents, settings } = await elasticsearch();
    const bulk = server.pages['/es/pages/_bulk'];
    server.pages['/es/pages/_bulk'] = (hit, response) => (hit.body.length > 500 ? reply(413) : bulk)(hit, response);
    const items = numbered(20).toSpliced(7, 0, { text: 'x'.repeat(500) });
    await expect(run(giving(items), settings)).rejects.toThrow(/rejected: 1\. The first: HTTP status 413/);
    expect([...documents.values()]).toEqual(numbered(20));
  });

  test('an answer from some other server is not taken for success', async () => {
    const settings = { ELASTICSEARCH_URL: (await site({ '*': 'welcome' })).url, OUTBOX_DIR: folder() };
    await expect(run(giving(numbered(1)), settings)).rejects.toThrow(/not that of the Bulk API/);
    expect(kept(settings.OUTBOX_DIR)).toHaveLength(1);
  });
});
