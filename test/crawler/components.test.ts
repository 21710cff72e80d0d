import { CookiesMiddleware, NotConfigured } from 'tscrapy';
import { expect, test } from 'vitest';
import { folder, run } from '../support/crawling.js';
import { links, reply, site } from '../support/site.js';

const tag = (name) =>
  class {
    processItem = (item) => ({ by: item.by + name });
  };
const oneItem = { startRequests: () => ({ by: '' }) };

test('components run by their places, equals as listed, and the stronger level decides', async () => {
  const [A, B, C, D, E] = [...'abcde'].map(tag);
  const customSettings = { ITEM_PIPELINES: [A, B, [C, 900], D] };
  const { items } = await run({ ...oneItem, customSettings }, { ITEM_PIPELINES: [[C, 1], [D, null], new E()] });
  expect(items).toEqual([{ by: 'cabe' }]);
});

test('NotConfigured leaves a component out', async () => {
  class Off extends tag('x') {
    constructor() {
      super();
      throw new NotConfigured('it has no key');
    }
  }
  const { items, log } = await run(oneItem, { ITEM_PIPELINES: [Off] });
  expect(items).toEqual([{ by: '' }]);
  expect(log).toContain('Off is off: it has no key');
});

test.each([CookiesMiddleware, 'CookiesMiddleware'])('a built-in is removed by its class or name: %$', async (ref) => {
  const { url, requests } = await site({ '/': reply(200, links('/a'), { 'Set-Cookie': 'a=1' }), '/a': '' });
  await run({ startUrls: [url] }, { DOWNLOADER_MIDDLEWARES: [[ref, null]] });
  expect(requests[1].headers).not.toHaveProperty('cookie');
});

test('a component is loaded from a TypeScript file', async () => {
  const root = folder({ 'p.ts': 'export class P { processItem(): object { return { by: "file" }; } }' });
  expect((await run(oneItem, { ITEM_PIPELINES: `${root}/p.ts#P` })).items).toEqual([{ by: 'file' }]);
  await expect(run(oneItem, { ITEM_PIPELINES: `${root}/p.ts#Q` })).rejects.toThrow('exports only: P');
});

test.each([
  [{ DOWNLOADER_MIDDLEWARES: [{ process_request() {} }] }, 'process_request must be spelt processRequest'],
  [{ SPIDER_MIDDLEWARES: [{ processSpiderOutput() {} }] }, 'Use processRequest and processItem'],
  [{ DOWNLOADER_MIDDLEWARES: ['RetryMidleware'] }, 'Did you mean RetryMiddleware?'],
  [{ SCHEDULER: class {} }, 'has the method lease'],
])('a wrong component fails at start-up: %$', async (settings, message) => {
  await expect(run(oneItem, settings)).rejects.toThrow(message);
});

test('pipelines close before the spider, and other components after it', async () => {
  const events = [];
  const noting = (name) => ({ openSpider: () => events.push(`+${name}`), closeSpider: () => events.push(`-${name}`) });
  const { openSpider: opened, closeSpider: closed } = noting('spider');
  await run(
    { ...oneItem, opened, closed },
    { EXTENSIONS: [noting('extension')], SPIDER_MIDDLEWARES: [noting('mw')], ITEM_PIPELINES: [noting('pipeline')] },
  );
  expect(events.join(' ')).toBe('+extension +mw +pipeline +spider -pipeline -spider -mw -extension');
});

test('a fingerprinter of your own decides what is a duplicate', async () => {
  const { url, paths } = await site({ '/': links('/a?s=1', '/a?s=2'), '/a': '' });
  await run({ startUrls: [url] }, { REQUEST_FINGERPRINTER_CLASS: { fingerprint: ({ address }) => address.pathname } });
  expect(paths()).toEqual(['/', '/a?s=1']);
});
