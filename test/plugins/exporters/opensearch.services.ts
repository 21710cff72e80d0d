import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Request } from 'tscrapy';
import { describe, expect, onTestFinished, test } from 'vitest';
import { launch, tscrapy } from '../../support/command.js';
import { folder, range, run, until } from '../../support/crawling.js';
import { hasOpenSearch, openSearchServer } from '../../support/opensearch.js';
import { hasRedis, redisServer } from '../../support/redis.js';
import { relay } from '../../support/relay.js';
import { setting } from '../../support/shop.js';
import { links, site } from '../../support/site.js';
import { changingSite, crawlSite, page, pathsOf } from '../../support/sites.js';

const giving = (items) => ({ startRequests: () => items });
const filesIn = (root) => readdirSync(root, { recursive: true }).filter((name) => name.endsWith('.jsonl'));
/** The first would make `heading` a date and `price` an integer, if the server were left to guess. */
const TRAPS = [
  { heading: '2026-05-01', price: 10, offer: { sizes: [1] } },
  { heading: 'Opening hours', price: 10.99, offer: { sizes: [1, 1.5] } },
];

function pagesOf(count) {
  const paths = range(count).map((n) => `/page-${n}`);
  const pages = Object.fromEntries(paths.map((path) => [path, page(path, `The text of ${path}.`)]));
  return { ...pages, '/': page('Home', links(...paths)) };
}

describe.runIf(hasOpenSearch)('OpenSearch', () => {
  const server = openSearchServer();
  const { call } = server;
  let indexCount = 0;

  /** The name of an index that does not exist yet, and the settings of a crawl into it with a ledger. */
  function newTarget() {
    indexCount += 1;
    const index = `test${indexCount}-pages`;
    const settings = {
      ELASTICSEARCH_URL: server.url,
      ELASTICSEARCH_INDEX: index,
      OUTBOX_DIR: folder(),
      OUTBOX_RETRY_TIMES: 1,
      LEDGER: join(folder(), 'ledger.db'),
    };
    return { index, settings };
  }

  async function documentsIn(index, query = { match_all: {} }) {
    await call('POST', `${index}/_refresh`);
    const { hits } = await call('POST', `${index}/_search`, { size: 1000, query });
    return hits.hits.map(({ _source }) => _source);
  }

  const mappingOf = async (index) => Object.values(await call('GET', `${index}/_mapping`))[0].mappings;
  const setCluster = (name, value) => call('PUT', '_cluster/settings', { transient: { [name]: value } });
  const setIndex = (name, value) => (index, isOn) => call('PUT', `${index}/_settings`, { [name]: isOn ? value : null });

  async function withoutAutoCreate() {
    await setCluster('action.auto_create_index', false);
    onTestFinished(() => setCluster('action.auto_create_index', null));
  }

  /** Stands in for the security plug-in, which this build lacks: it denies what `allows` does not. */
  const restricted = (allows) =>
    relay(server.url, (request, response, forward) => {
      if (allows(request)) return forward();
      response.writeHead(403).end('{"error":{"type":"security_exception","reason":"no permissions"},"status":403}');
    });
  const isBulk = ({ url }) => url.includes('/_bulk');

  test.each([
    ['the server makes a new one', true],
    ['no batch follows', false],
  ])('an index that is deleted during a crawl fails it when %s, and the next crawl fills it', async (_, hasMore) => {
    const { index, settings } = newTarget();
    const indexed = () => documentsIn(index).then((documents) => documents.length);
    let isFirstCrawl = true;
    const { url } = await site({
      '/': links('/last'),
      async '/last'() {
        if (!isFirstCrawl) return '';
        await until(indexed);
        await call('DELETE', index);
        return '';
      },
    });
    const spider = {
      startUrls: [url],
      *parse(response) {
        if (hasMore || !response.url.endsWith('/last')) yield { url: response.url };
        yield* response.followAll(response.css('a'));
      },
    };
    const crawl = () => run(spider, { ...settings, OUTBOX_BATCH_SECONDS: 0.05 });
    await expect(crawl()).rejects.toThrow(`The index "${index}" was deleted during the crawl`);
    isFirstCrawl = false;
    await crawl();
    expect(await indexed()).toBe(hasMore ? 2 : 1);
  });

  describe('a missing index', () => {
    test('is created so that no first value fixes a wrong type', async () => {
      const { index, settings } = newTarget();
      const url = `https://a.example/${'long'.repeat(100)}`;
      const dated = [
        { url, lastModified: '2026-05-01T00:00:00.000Z' },
        { url: 'https://a.example/', lastModified: 'yesterday' },
      ];
      const { log, warnings } = await run(giving([...TRAPS, ...dated]), settings);
      expect([log, warnings]).toEqual([expect.arrayContaining([`Created the index "${index}".`]), []]);
      expect(await documentsIn(index)).toHaveLength(4);
      expect(await documentsIn(index, { range: { price: { gt: 10.5 } } })).toEqual([TRAPS[1]]);
      expect(await documentsIn(index, { match: { heading: 'hours' } })).toEqual([TRAPS[1]]);
      expect(await documentsIn(index, { term: { 'url.keyword': url } })).toEqual([dated[0]]);
      expect(await documentsIn(index, { range: { lastModified: { gt: '2026-05-02||-2d' } } })).toEqual([dated[0]]);
    });

    test('is created once by crawls that race, though the server creates none by itself', async () => {
      await withoutAutoCreate();
      const { index, settings } = newTarget();
      const results = await Promise.all(range(6).map((n) => run(giving([{ n }]), settings)));
      expect(results.flatMap(({ warnings }) => warnings)).toEqual([]);
      expect(results.flatMap(({ log }) => log).filter((line) => line.startsWith('Created'))).toHaveLength(1);
      expect(await documentsIn(index)).toHaveLength(6);
    });

    test('is created before the first batch if the server was away at the start', async () => {
      const { index, settings } = newTarget();
      const proxy = await relay(server.url, (_, response, forward) =>
        proxy.requests.length <= 3 ? response.destroy() : forward(),
      );
      await run(giving(TRAPS), { ...settings, ELASTICSEARCH_URL: proxy.url });
      expect(await documentsIn(index)).toHaveLength(2);
    });

    test.each([
      ['composable', '_index_template', (mappings) => ({ template: { mappings } })],
      ['legacy', '_template', (mappings) => ({ mappings })],
    ])('gets the mapping of a %s template, or ours if that has none', async (_, api, bodyWith) => {
      const mappings = { dynamic_templates: [{ all: { match: '*', mapping: { type: 'keyword' } } }] };
      const own = newTarget();
      await call('PUT', `${api}/${own.index}`, { index_patterns: [`${own.index}*`], ...bodyWith(mappings) });
      await run(giving([{ price: 10 }]), own.settings);
      expect(await mappingOf(own.index)).toEqual({ ...mappings, properties: { price: { type: 'keyword' } } });

      const bare = newTarget();
      await call('PUT', `${api}/${bare.index}`, { index_patterns: [`${bare.index}*`], ...bodyWith(undefined) });
      await run(giving([{ price: 10 }]), bare.settings);
      expect((await mappingOf(bare.index)).properties).toEqual({ price: { type: 'double' } });
    });

    test('is created by a user who may not inspect, and keeps the fields of a template', async () => {
      const { index, settings } = newTarget();
      const template = { mappings: { properties: { price: { type: 'keyword' } } } };
      await call('PUT', `_index_template/${index}`, { index_patterns: [index], template });
      const { url } = await restricted((request) => isBulk(request) || request.method === 'PUT');
      for (let count = 0; count < 2; count++)
        expect((await run(giving(TRAPS), { ...settings, ELASTICSEARCH_URL: url })).warnings).toEqual([]);
      expect((await mappingOf(index)).properties).toMatchObject({
        price: { type: 'keyword' },
        heading: { type: 'text' },
      });
    });

    test('that the user may not create gets a warning, and is left to the server', async () => {
      const { index, settings } = newTarget();
      const { url } = await restricted(({ method }) => method !== 'PUT');
      const { warnings } = await run(giving([{ n: 1 }]), { ...settings, ELASTICSEARCH_URL: url });
      expect(warnings).toEqual([expect.stringMatching(/is missing, and could not be created: security_exception/)]);
      expect(await documentsIn(index)).toEqual([{ n: 1 }]);
    });

    test('that nobody creates stops the crawl, and a user who may only write fills it once it is there', async () => {
      await withoutAutoCreate();
      const { index, settings } = newTarget();
      const { url } = await changingSite(pagesOf(3));
      const writer = { ...settings, ELASTICSEARCH_URL: (await restricted(isBulk)).url };
      await expect(crawlSite(url, {}, writer)).rejects.toThrow(/index_not_found.* Create the index.* It is kept/);
      await call('PUT', index);
      expect((await crawlSite(url, {}, writer)).warnings).toEqual([]);
      expect(await documentsIn(index)).toHaveLength(4);
    });

    test('gets the pages again that the ledger had sent to the deleted one', async () => {
      const { index, settings } = newTarget();
      const { url } = await changingSite(pagesOf(3));
      await crawlSite(url, {}, settings);
      await call('DELETE', index);
      expect((await crawlSite(url, {}, settings)).warnings).toEqual([expect.stringMatching(/4 pages due again/)]);
      expect(await documentsIn(index)).toHaveLength(4);
    });
  });

  test('an index that exists keeps its mapping, also behind an alias and with parameters in the URL', async () => {
    const { index, settings } = newTarget();
    await call('PUT', `${index}-1`, { aliases: { [index]: {} } });
    await run(giving([{ price: 10 }]), { ...settings, ELASTICSEARCH_URL: `${server.url}/?refresh=true` });
    expect(await mappingOf(`${index}-1`)).toEqual({ properties: { price: { type: 'long' } } });
  });

  describe('a fault of the target', () => {
    const moveAlias = (index, isOn) => {
      const add = { index, alias: index.replace(/-1$/, ''), is_write_index: !isOn };
      return call('POST', '_aliases', { actions: [{ add }] });
    };

    test.each([
      ['a write block', setIndex('index.blocks.write', true), /Remove the block/],
      ['a read-only index', setIndex('index.blocks.read_only', true), /Remove the block/],
      ['a flood-stage block', setIndex('index.blocks.read_only_allow_delete', true), /Free disk space/],
      ['a closed index', (index, isOn) => call('POST', `${index}/${isOn ? '_close' : '_open'}`), /Open the index/],
      ['an alias with no write index', moveAlias, /Give the alias a write index/],
      ['a missing pipeline', setIndex('index.default_pipeline', 'missing'), /Create the pipeline/],
      ['a read-only cluster', (_, isOn) => setCluster('cluster.blocks.read_only', isOn || null), /Remove the block/],
    ])('such as %s loses nothing, with the outbox or without it', async (_, setFault, advice) => {
      for (const losesOutbox of [false, true]) {
        const { index: alias, settings } = newTarget();
        const index = `${alias}-1`;
        await call('PUT', index, { aliases: { [alias]: {} } });
        const pages = pagesOf(4);
        const site = await changingSite(pages);
        await crawlSite(site.url, {}, settings);

        pages['/page-0'] = page('Changed', links('/new'));
        pages['/page-1'] = undefined;
        pages['/page-2'] = page('Hidden', '', '<meta name="robots" content="noindex">');
        pages['/new'] = page('New');
        await setFault(index, true);
        const outcome = await crawlSite(site.url, {}, { ...settings, RECRAWL_AFTER: 0 }).catch((error) => error);
        await setFault(index, false);
        expect(outcome.message).toMatch(advice);
        expect(filesIn(settings.OUTBOX_DIR)).toEqual([expect.not.stringContaining('rejected')]);

        if (losesOutbox) rmSync(settings.OUTBOX_DIR, { recursive: true });
        await crawlSite(site.url, {}, settings);
        const titles = (await documentsIn(index)).map(({ title }) => title);
        expect(titles.sort()).toEqual(['/page-3', 'Changed', 'Home', 'New']);
        site.take();
        await crawlSite(site.url, {}, settings);
        expect([site.take(), filesIn(settings.OUTBOX_DIR)]).toEqual([[], []]);
      }
    });

    test('such as a data stream keeps the batch', async () => {
      const { index, settings } = newTarget();
      await call('PUT', `_index_template/${index}`, { index_patterns: [index], data_stream: {} });
      await expect(run(giving([{ n: 1 }]), settings)).rejects.toThrow(/not a data stream\. It is kept/);
    });

    test.each([
      ['under JOBDIR', () => ['-s', 'JOBDIR=job']],
      ['with workers', () => ['--workers', '2']],
      ...(hasRedis ? [['with Redis', async () => ['--redis', (await redisServer()).url]]] : []),
    ])('in mid-crawl %s stops it with exit code 1, and the same command completes the index', async (_, flags) => {
      const { index, settings } = newTarget();
      const site = await changingSite(pagesOf(150));
      let bulkCount = 0;
      const proxy = await relay(server.url, async (request, _response, forward) => {
        if (isBulk(request)) bulkCount += 1;
        if (isBulk(request) && bulkCount === 3) await setIndex('index.blocks.write', true)(index, true);
        forward();
      });
      const more = { ELASTICSEARCH_URL: proxy.url, OUTBOX_BATCH_BYTES: 2000, SITE_TRAP_LIMIT: 0 };
      const args = ['crawl', site.url, ...setting({ ...settings, ...more }), ...(await flags())];
      const root = folder();
      expect(await tscrapy(root, ...args)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/Remove the block/),
      });
      expect(new Set(site.paths()).size).toBeLessThan(150);
      await setIndex('index.blocks.write', true)(index, false);
      expect(await tscrapy(root, ...args)).toMatchObject({ code: 0 });
      expect(await documentsIn(index)).toHaveLength(151);
    });
  });

  test('a crawl that is killed and loses its outbox leaves its pages due', async () => {
    const { index, settings } = newTarget();
    const site = await changingSite({ ...pagesOf(40), '/page-39': () => undefined });
    const { child, done } = launch(folder(), [
      'crawl',
      site.url,
      ...setting({ ...settings, OUTBOX_BATCH_SECONDS: 600 }),
    ]);
    await until(() => site.paths().includes('/page-39'));
    child.kill('SIGKILL');
    await done;
    site.pages['/page-39'] = page('Last');
    await crawlSite(site.url, {}, { ...settings, OUTBOX_DIR: folder() });
    expect(await documentsIn(index)).toHaveLength(41);
  });

  test('a document that the mapping refuses holds up no other, is announced, and its page stays due', async () => {
    const { index, settings } = newTarget();
    await call('PUT', index, { mappings: { dynamic: 'strict', properties: { url: { type: 'keyword' } } } });
    const site = await changingSite({ '/a': 'plain', '/b': 'extra' });
    const spider = {
      startRequests: () => ['/a', '/b'].map((path) => new Request(site.url + path)),
      parse: ({ url, text }) => [text === 'extra' ? { url, extra: 1 } : { url }],
    };
    await expect(run(spider, settings)).rejects.toThrow(/rejected: 1\. The first: status 400, strict_dynamic/);
    expect(pathsOf(await documentsIn(index))).toEqual(['/a']);
    await call('PUT', `${index}/_mapping`, { dynamic: true });
    const { warnings, items } = await run(spider, settings);
    expect([warnings, pathsOf(items)]).toEqual([[expect.stringMatching(/are waiting: 1, in 1 file/)], ['/b']]);
    expect(pathsOf(await documentsIn(index))).toEqual(['/a', '/b']);
  });
});
