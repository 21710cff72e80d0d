import { Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { download } from '../../support/crawling.js';
import { links, redirectTo, reply, site } from '../../support/site.js';

test.each([
  [301, 'GET', ''],
  [302, 'GET', ''],
  [303, 'GET', ''],
  [307, 'POST', 'a=1'],
  [308, 'POST', 'a=1'],
])('a POST that gets %i goes on as a %s', async (status, method, body) => {
  const { url, requests } = await site({ '/': redirectTo('next', status), '/next': '' });
  const { response } = await download([new Request(url, { method: 'POST', body: 'a=1' })]);
  expect(requests[1]).toMatchObject({ path: '/next', method, body });
  expect(response.meta).toMatchObject({ redirectUrls: [`${url}/`], redirectReasons: [status] });
});

test('a redirect to another origin leaves Authorization behind', async () => {
  const other = await site({ '/': '' });
  const own = await site({ '/': redirectTo('/same'), '/same': redirectTo(other.url) });
  await download([new Request(own.url, { headers: { Authorization: 'secret' } })]);
  expect(own.requests[1].headers.authorization).toBe('secret');
  expect(other.requests[0].headers).not.toHaveProperty('authorization');
});

test('a redirect is filtered as a duplicate, unless its target is in its own chain', async () => {
  const { url } = await site({
    '/': (hit, response) => (hit.headers.cookie ? 'in' : redirectTo('/gate')(hit, response)),
    '/gate': redirectTo('/', 302, { 'Set-Cookie': 'ok=1' }),
    '/alias': redirectTo('/'),
  });
  const { responses, drops } = await download([new Request(url), new Request(`${url}/alias`)]);
  expect([responses.map(({ text }) => text), drops]).toEqual([['in'], [['/', 'duplicate']]]);
});

test.each([
  ['/', 'TOO_MANY_REDIRECTS'],
  ['file:///nothing', 'BAD_REDIRECT'],
  ['http://[', 'BAD_REDIRECT'],
])('a redirect to %s fails as %s', async (location, code) => {
  const { url } = await site({ '/': redirectTo(location) });
  expect((await download(url)).failures).toMatchObject([{ code }]);
});

test('a spider can take redirects itself', async () => {
  const { url } = await site({ '/': redirectTo('/next') });
  expect((await download(url, {}, { handleHttpstatusList: [302] })).response.headers.get('location')).toBe('/next');
});

test.each([
  ['<META HTTP-EQUIV="Refresh" CONTENT="0; URL=\'/next\'">', '/next'],
  [reply(200, '', { Refresh: '1;url=/next' }), '/next'],
  ['<meta http-equiv=refresh content="300;url=/next">', '/'],
  ['<meta http-equiv=refresh content="5;url=/">', '/'],
  ['<noscript><meta http-equiv=refresh content="0;url=/next"></noscript>', '/'],
  ['<!-- <meta http-equiv=refresh content="0;url=/next"> -->', '/'],
])('a refresh in %s ends at %s', async (page, path) => {
  const { url } = await site({ '/': page, '/next': links() });
  expect((await download(url)).response.url).toBe(url + path);
});
