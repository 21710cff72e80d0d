import { HttpError, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';
import { download, run } from '../support/crawling.js';
import { links, reply, site } from '../support/site.js';

describe('version 2', () => {
  test("responses go toward the spider and output away from it, the spider's own middlewares nearest", async () => {
    const calls = [];
    const noting = (name, middlewares = []) => ({
      middlewares,
      processResponse: () => void calls.push(`>${name}`),
      processItem: (item) => {
        calls.push(`<${name}`);
        return item;
      },
    });
    await run(
      { startUrls: ['data:,'], middlewares: [noting('own')] },
      { SPIDER_MIDDLEWARES: [[noting('outer', [noting('inner')]), 9999]] },
    );
    expect(calls.join(' ')).toBe('>outer >inner >own <own <inner <outer');
  });

  test("what processResponse and processError give joins the spider's output, and neither can stop it", async () => {
    const { url } = await site({ '/': links('/gone') });
    const middlewares = [
      { processResponse: () => null.field },
      { processResponse: () => ({ path: 'extra' }), processError: async (error) => [{ path: error.name }] },
    ];
    const { items, errors } = await run({ startUrls: [url], middlewares, errback: () => ({ path: 'errback' }) });
    expect(items.map(({ path }) => path)).toEqual(['extra', '/', 'HttpError', 'errback']);
    expect(errors).toHaveLength(1);
  });

  test('null drops, and undefined is an error that names the hook', async () => {
    const { url } = await site({ '/': links('/null', '/undefined') });
    const origins = [];
    class PickyMiddleware {
      processRequest(request, response) {
        origins.push(response?.status ?? response);
        return { '/': request, '/null': null }[request.address.pathname];
      }
      processItem = () => null;
    }
    const { drops, errors, items } = await run({ startUrls: [url], middlewares: [PickyMiddleware] });
    expect([origins, items, drops.flat()]).toEqual([[null, 200, 200], [], ['/null', 'picky', '/undefined', 'error']]);
    expect(errors).toEqual([expect.stringMatching(/^PickyMiddleware.processRequest .* returned undefined/)]);
  });

  test('startRequests adds requests once, and nextRequest whenever the spider is idle', async () => {
    const { url, paths } = await site({ '*': '' });
    const waiting = ['/1', '/2', '/3'];
    const feeder = {
      startRequests: () => new Request(`${url}/0`),
      nextRequest: () => waiting.splice(0, 1).map((path) => new Request(url + path)),
    };
    await run({ startRequests: () => [], middlewares: [feeder] });
    expect(paths()).toEqual(['/0', '/1', '/2', '/3']);
  });
});

describe('HTTP errors', () => {
  test("go to the request's errback before the spider's, with their response", async () => {
    const { url } = await site({ '*': reply(403, 'no') });
    const own = [];
    const { failures } = await download([
      new Request(`${url}/a`),
      new Request(`${url}/b`, { errback: (_, request) => void own.push(request.url) }),
    ]);
    expect([failures.length, own]).toEqual([1, [`${url}/b`]]);
    expect(failures[0]).toBeInstanceOf(HttpError);
    expect(failures[0].response.text).toBe('no');
  });

  test.each([
    [{ handleHttpstatusList: [404] }, {}, {}],
    [{ handleHttpstatusAll: true }, {}, {}],
    [{}, { HTTPERROR_ALLOWED_CODES: [404] }, {}],
    [{}, { HTTPERROR_ALLOW_ALL: true }, {}],
    [{}, {}, { handleHttpstatusList: [404] }],
  ])('go to the callback when asked for: %j %j %j', async (meta, settings, members) => {
    const { url } = await site();
    expect((await download([new Request(url, { meta })], settings, members)).response.status).toBe(404);
  });
});

test.each([
  ['by default', {}, '', {}, ['/page?q', '/page?q']],
  ['by the setting', { REFERRER_POLICY: 'same-origin' }, '', {}, ['/page?q', undefined]],
  ['by the header', {}, '', { 'Referrer-Policy': 'strict-origin-when-cross-origin' }, ['/page?q', '/']],
  ['by the meta tag', {}, '<meta name="referrer" content="no-referrer">', {}, [undefined, undefined]],
  ['when it is off', { REFERER_ENABLED: false }, '', {}, [undefined, undefined]],
])('the Referer for the same and another origin, %s', async (_, settings, tag, headers, expected) => {
  const other = await site({ '/': '' });
  const own = await site({ '/page': reply(200, tag + links('/next', other.url), headers), '/next': '' });
  await run({ startUrls: [`${own.url}/page?q#secret`] }, settings);
  const sent = [own.requests[1], other.requests[0]].map(({ headers }) => headers.referer?.replace(own.url, ''));
  expect(sent).toEqual(expected);
});

test('a URL that is too long is dropped', async () => {
  const { url } = await site({ '/': links(`/a?${'x'.repeat(100)}`) });
  expect((await run({ startUrls: [url] }, { URLLENGTH_LIMIT: 100 })).drops).toEqual([['/a', 'urllength']]);
});

describe('depth', () => {
  const tree = () => site({ '*': ({ path }) => links(`${path}a`, `${path}b`) });

  test('is limited and counted', async () => {
    const { stats, status } = await run(
      { startUrls: [(await tree()).url] },
      { DEPTH_LIMIT: 2, DEPTH_STATS_VERBOSE: 1 },
    );
    expect(status).toMatchObject({ succeeded: 7, drops: { depth: 8 } });
    expect(stats).toMatchObject({ request_depth_max: 2, 'request_depth_count/1': 2, 'request_depth_count/2': 4 });
  });

  test('changes priority', async () => {
    const { url, paths } = await tree();
    const oneByOne = { CONCURRENT_REQUESTS: 1, SCRAPER_SLOT_MAX_ACTIVE_COUNT: 1 };
    await run({ startUrls: [url] }, { ...oneByOne, DEPTH_LIMIT: 2, DEPTH_PRIORITY: -1 });
    expect(paths()).toEqual(['/', '/a', '/aa', '/ab', '/b', '/ba', '/bb']);
  });
});
