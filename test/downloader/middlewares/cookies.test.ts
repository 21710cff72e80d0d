import { Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { download, run } from '../../support/crawling.js';
import { links, redirectTo, reply, site } from '../../support/site.js';

const cookiesOf = ({ requests }) => Object.fromEntries(requests.map(({ path, headers }) => [path, headers.cookie]));

test('cookies follow their host, path and expiry', async () => {
  const set = ['a=1', 'deep=2; Path=/deep', 'gone=3', 'gone=; Max-Age=0', 'foreign=4; Domain=other.test'];
  const server = await site({
    '/': redirectTo('/home', 302, { 'Set-Cookie': set }),
    '/home': () => links('/deep/x', `${server.alias}/away`),
    '*': '',
  });
  await run({ startUrls: [server.url] });
  expect(cookiesOf(server)).toEqual({ '/home': 'a=1', '/deep/x': 'deep=2; a=1' });
});

test('jars are kept apart, and can be read', async () => {
  const server = await site({
    '/login': (hit, response) => reply(200, '', { 'Set-Cookie': `user=${hit.path.slice(7)}` })(hit, response),
    '*': '',
  });
  const logins = ['ann', 'bob'].map(
    (user) => new Request(`${server.url}/login?${user}`, { meta: { cookiejar: user } }),
  );
  const parse = ({ meta: { cookiejar } }) => new Request(`${server.url}/${cookiejar}`, { meta: { cookiejar } });
  const { crawler } = await download(logins, {}, { parse });
  expect(cookiesOf(server)).toEqual({ '/ann': 'user=ann', '/bob': 'user=bob' });
  expect(crawler.cookies.jar('bob').getAll()).toMatchObject([{ name: 'user', value: 'bob', domain: '127.0.0.1' }]);
});

test("a request's own cookies join the jar, unless it keeps to itself", async () => {
  const server = await site({ '*': '' });
  const parse = (response) => [
    response.follow('/next'),
    response.follow('/alone', { cookies: { c: 3 }, meta: { dontMergeCookies: true } }),
  ];
  await download([new Request(server.url, { cookies: { a: 1 }, headers: { Cookie: 'b=2' } })], {}, { parse });
  expect(cookiesOf(server)).toEqual({ '/': 'b=2; a=1', '/next': 'b=2; a=1', '/alone': 'c=3' });
});
