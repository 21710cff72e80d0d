import { chmodSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { BIN, launch, start, tscrapy } from '../support/command.js';
import { folder, read, until } from '../support/crawling.js';
import { links, redirectTo, reply, site } from '../support/site.js';

const pages = () =>
  site({
    '/robots.txt': 'User-agent: *\nDisallow: /private',
    '/': `<h1>Home</h1>${links('/item/1')}`,
    '/item/1': `<h1>One</h1>${links('/item/2')}`,
    '/item/2': '<h1>Two</h1>',
    '/old': redirectTo('/'),
    '/latin': reply(200, Buffer.from('<!doctype html><p>\xe9', 'latin1'), {
      'Content-Type': 'text/html; charset=latin1',
    }),
  });

describe('shell', () => {
  test.each([
    ["response.css('h1::text').get()", 'Home\n'],
    [
      "const { status } = await fetch(response.follow('/old'), { redirect: false }); [status, response.status]",
      '[ 302, 302 ]\n',
    ],
    [
      "await fetch(new Request(response.urlJoin('/item/2'), { meta: { a: 1 } })); response.css('h1')",
      'Selector "<h1>Two</h1>"',
    ],
  ])('-c %s prints its value', async (code, expected) => {
    const result = await tscrapy(folder(), 'shell', (await pages()).url, '-c', code);
    expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining(expected), stderr: '' });
  });

  test('reads a file, and says what is wrong with code or a target', async () => {
    const root = folder({ 'a.html': '<h1>File</h1>' });
    expect((await tscrapy(root, 'shell', 'a.html', '-c', "response.css('h1::text').get()")).stdout).toBe('File\n');
    expect(await tscrapy(root, 'shell', '-c', 'nothing.here')).toMatchObject({
      code: 1,
      stderr: 'error: ReferenceError: nothing is not defined\n',
    });
    expect(await tscrapy(root, 'shell', 'b.html', '-c', '1')).toMatchObject({
      code: 2,
      stderr: 'error: There is no file b.html.\n',
    });
  });

  test('takes piped lines one after another', async () => {
    const { child, done } = launch(folder(), ['shell']);
    child.stdin.end(`await fetch('${(await pages()).url}')\nnothing\nresponse.css('[')\nresponse.status + 1\n`);
    expect(await done).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/<200 http.*ReferenceError.*SelectorError: Bad CSS[^\n]*\n201/s),
    });
  });

  test.runIf(process.platform === 'linux')('on a terminal awaits, and keeps a history', async () => {
    const root = folder();
    const { url } = await pages();
    const command = `'${process.execPath}' '${BIN}' shell -s SHELL_HISTORY_FILE=history`;
    const { child, output, done } = start('script', ['-qec', command, '/dev/null'], {
      cwd: root,
      env: { TERM: 'xterm' },
    });
    await until(() => existsSync(join(root, 'history')) && output.stdout.includes('tscrapy> '));
    child.stdin.write(`(await fetch('${url}')).status * 2\r`);
    await until(() => output.stdout.includes('400') && read(root, 'history').includes('fetch'));
    child.stdin.write('.exit\r');
    expect((await done).code).toBe(0);
  });
});

describe('fetch', () => {
  test('prints the body, or the headers, with or without redirects', async () => {
    const root = folder();
    const { url } = await pages();
    expect(await tscrapy(root, 'fetch', `${url.slice(7)}/old`)).toMatchObject({
      code: 0,
      stdout: `<h1>Home</h1>${links('/item/1')}`,
    });
    const { code, stdout } = await tscrapy(root, 'fetch', `${url}/old`, '--headers', '--no-redirect');
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/^> GET .*> User-Agent: tscrapy.*< 302\n.*< Location: \/\n/s),
    ]);
  });

  test.each([
    ['/gone', 'HTTP status 404'],
    ['/private', 'robots.txt forbids it. -s ROBOTSTXT_OBEY=false'],
  ])('of %s fails with its cause', async (path, message) => {
    expect(await tscrapy(folder(), 'fetch', (await pages()).url + path)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
  });
});

test('view opens the page as it was decoded, with its base and without its scripts', async () => {
  const root = folder({ browser: '#!/bin/sh\ncp "$1" copy && mv copy opened' });
  const { url } = await pages();
  chmodSync(join(root, 'browser'), 0o755);
  await launch(root, ['view', `${url}/latin`], { BROWSER: './browser', TMPDIR: root }).done;
  await until(() => existsSync(join(root, 'opened')));
  expect(read(root, 'opened')).toMatch(
    new RegExp(`^\ufeff<!doctype html><meta .*script-src 'none'"><base href="${url}/latin"><p>é$`),
  );
});

describe('parse', () => {
  const project = () =>
    folder({
      'spiders/s.ts': `import { CrawlSpider, LinkExtractor, Rule } from 'tscrapy';
        export default class extends CrawlSpider {
          name = 's';
          allowedDomains = ['127.0.0.1'];
          customSettings = { FEEDS: { 'never.json': {} }, ITEM_PIPELINES: [{ processItem: (item) => ({ ...item, piped: true }) }] };
          rules = [new Rule(new LinkExtractor({ allow: '/item' }), { callback: this.item, follow: true })];
          item(response, kwargs) { return { title: response.css('h1::text').get(), ...kwargs, mine: response.meta.mine }; }
        }`,
    });

  test('shows one level by default, and follows to --depth', async () => {
    const root = project();
    const { url, paths } = await pages();
    expect((await tscrapy(root, 'parse', url)).stdout).toBe(
      `# Depth 1, items: 0\n# Depth 1, requests: 1\nGET ${url}/item/1 → item\n`,
    );
    const levels = JSON.parse((await tscrapy(root, 'parse', url, '-d', '2', '--json', '--pipelines')).stdout);
    expect(levels[1]).toMatchObject({ items: [{ title: 'One', piped: true }], requests: [{ url: `${url}/item/2` }] });
    expect([paths(), existsSync(join(root, 'never.json'))]).toEqual([['/', '/', '/item/1'], false]);
  });

  test('takes its callback by name or by the rules, with cbKwargs and meta', async () => {
    const root = project();
    const { url } = await pages();
    const itemsOf = async (...args) => JSON.parse((await tscrapy(root, 'parse', ...args, '--json')).stdout)[0].items;
    expect(await itemsOf(url, '-c', 'item', '--cbkwargs', '{"a":1}', '--meta', '{"mine":2}')).toEqual([
      { title: 'Home', a: 1, mine: 2 },
    ]);
    expect(await itemsOf(`${url}/item/2`, '--rules')).toEqual([{ title: 'Two' }]);
  });

  test.each([
    ['/', ['--rules'], 2, 'No rule of "s" matches'],
    ['/', ['-c', 'iten'], 2, 'Did you mean item?'],
    ['/', ['--meta', '{'], 2, '--meta is not valid JSON'],
    ['/private', [], 1, 'it was dropped (robots)'],
  ])('of %s with %j exits with %i', async (path, flags, code, message) => {
    expect(await tscrapy(project(), 'parse', (await pages()).url + path, ...flags)).toMatchObject({
      code,
      stderr: expect.stringContaining(message),
    });
  });
});
