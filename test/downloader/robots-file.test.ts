import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { RobotsFile } from '../../src/downloader/robots-file.js';
import { addressOf } from '../../src/http/url/url.js';
import { range, run } from '../support/crawling.js';
import { bytes, utf8 } from '../support/raw-site.js';
import { reply, site } from '../support/site.js';

const ALL = 'User-agent: *\n';

test.each([
  ['lines that end in CR', 'User-agent: *\rDisallow: /a\r', '/b', '/a'],
  ['UTF-16', Buffer.from(`\ufeff${ALL}Disallow: /é`, 'utf16le'), '/e', '/%C3%A9'],
  ['blanks, case and comments', ' uSeR-AgEnT\t: * # all\n\n\tDISALLOW :/a# b', '/b', '/a'],
  ['a missing colon and a common misspelling', 'Useragent *\nDissallow /a', '/b', '/a'],
  ['a rule before any group', `Disallow: /b\n${ALL}Disallow: /a`, '/b', '/a'],
  ['our own group', `${ALL}Disallow: /b\nUser-agent: Bot/2.0 (beta)\nDisallow: /a`, '/b', '/a'],
  ['a longer name', `User-agent: bot-news\nDisallow: /b\n${ALL}Disallow: /a`, '/b', '/a'],
  [
    'groups that merge',
    'User-agent: bot\nDisallow: /\nUser-agent: x\nDisallow: /b\nUser-agent: BOT\nAllow: /b',
    '/b',
    '/a',
  ],
  ['other records among the agents', 'User-agent: bot\nSitemap: /s\nHost: a\nUser-agent: x\nDisallow: /a', '/b', '/a'],
  ['an empty rule', `${ALL}Disallow:\nAllow:\nDisallow: /a`, '/b', '/a'],
  ['a tie', `${ALL}Disallow: /b\nAllow: /b\nDisallow: /a`, '/b', '/a'],
  ['a path in another case', `${ALL}Disallow: /a`, '/A', '/a'],
  ['wildcards', `${ALL}Disallow: /*.php$`, '/a.php?b', '/a/b.php'],
  ['an empty query', `${ALL}Disallow: /a?b`, '/a', '/a?b=1#c'],
  ['raw UTF-8', `${ALL}Disallow: ${utf8('/à')}`, '/%C3%A1', '/%c3%a0'],
  ['raw Latin-1', `${ALL}Disallow: /\xE9`, '/%E8', '/%E9'],
  ['escapes of unreserved characters', `${ALL}Disallow: /%62%61`, '/bb', '/b%61'],
  ['an escaped slash', `${ALL}Disallow: /a%2fb`, '/a/b', '/a%2Fb'],
  ['an escaped star and dollar', `${ALL}Disallow: /a%2A%24`, '/ab', '/a*$'],
  ['a dollar in the middle', `${ALL}Disallow: /a$b`, '/a', '/a$b'],
  ['brackets and a bar', `${ALL}Disallow: /a[|]`, '/a', '/a%5B%7C]'],
  ['more wildcards than are followed', `${ALL}${'Disallow: /x*y\n'.repeat(10_000)}Disallow: /a*b`, '/b', '/ac'],
  [
    'many agents with many rules',
    `${range(20_000)
      .map((n) => `User-agent: a${n}\n`)
      .join('')}${ALL}${'Disallow: /a\n'.repeat(20_000)}`,
    '/b',
    '/a',
  ],
])('robots.txt with %s', (_, text, allowed, forbidden) => {
  const file = new RobotsFile(bytes(text));
  expect([allowed, forbidden].map((path) => file.allows(addressOf(`http://site.test${path}`), 'bot'))).toEqual([
    true,
    false,
  ]);
});

test.each([
  ['plain', (text) => reply(200, text)],
  ['compressed', (text) => reply(200, gzipSync(text), { 'Content-Encoding': 'gzip' })],
  ['endless', (text) => (_, response) => void response.write(text)],
])('a %s robots.txt is obeyed up to ROBOTSTXT_MAXSIZE, in whole lines', async (_, serve) => {
  const text = `${`${ALL}Disallow: /a\n`.padEnd(990, '\n')}Allow: /a/public/only\nDisallow: /b\n${'#'.repeat(5e6)}`;
  const server = await site({ '/robots.txt': serve(text), '*': '' });
  const { warnings } = await run(
    { startUrls: [`${server.url}/a/secret`, `${server.url}/b`] },
    { ROBOTSTXT_MAXSIZE: 1000 },
  );
  expect([server.paths(), warnings]).toEqual([
    ['/b'],
    expect.arrayContaining([expect.stringContaining('ROBOTSTXT_MAXSIZE')]),
  ]);
});
