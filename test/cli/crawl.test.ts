import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { BIN, launch, start, tscrapy } from '../support/command.js';
import { folder, jsonLines, read, until } from '../support/crawling.js';
import { hang, links, site } from '../support/site.js';

const spider = (name, members = '') => `import { Spider, type Response } from 'tscrapy';

export default class extends Spider {
  name = '${name}';
  *parse(response: Response) {
    if (response.url.endsWith('/throw')) throw new Error('boom');
    yield { by: this.name, path: response.address.pathname };
    yield* response.followAll(response.css('a'));
  }
  ${members}
}`;
const project = (files = {}) => folder({ 'spiders/pages.ts': spider('pages'), ...files });
const from = (url) => ['crawl', 'pages', '-a', `startUrls=${url}`];

test('data goes to stdout and files, and the log to stderr as JSON lines', async () => {
  const { url } = await site({ '/': '' });
  const root = project({ 'old.json': '[1]', 'new.json': '[1]' });
  const { code, stdout, stderr } = await tscrapy(root, ...from(url), '-o', '-', '-o', 'old.json', '-O', 'new.json');
  const item = { by: 'pages', path: '/' };
  expect([code, jsonLines(stdout)]).toEqual([0, [item]]);
  expect([JSON.parse(read(root, 'old.json')), JSON.parse(read(root, 'new.json'))]).toEqual([[1, item], [item]]);
  expect(jsonLines(stderr).at(-1).stats.item_scraped_count).toBe(1);
});

test.each(['module', 'commonjs'])('in a project of type %s, a stack trace points at the line', async (type) => {
  const { url } = await site({ '*': '' });
  const root = project({ 'package.json': JSON.stringify({ type }) });
  const args = ['-a', `startUrls=${url}/throw`, '-L', 'DEBUG', '-L', 'error'];
  const { code, stderr } = await tscrapy(root, 'runspider', 'spiders/pages.ts', ...args);
  expect([code, jsonLines(stderr).map(({ err }) => err.stack)]).toEqual([
    3,
    [expect.stringMatching(/^.*pages.ts:6:\d+\)?$/)],
  ]);
});

test('what a callback leaves running cannot end the crawl', async () => {
  const { url } = await site({ '/': links('/a'), '/a': '' });
  const stray =
    "opened() { setImmediate(() => { throw new Error('timer'); }); void Promise.reject(new Error('promise')); }";
  const { code, stdout } = await tscrapy(
    project({ 'spiders/pages.ts': spider('pages', stray) }),
    ...from(url),
    '-o',
    '-',
  );
  expect([code, jsonLines(stdout).length]).toEqual([3, 2]);
});

test('a URL picks the spider of its domain, and several are an error', async () => {
  const { url, alias } = await site({ '/': '' });
  const root = project({
    'spiders/a.ts': spider('a', "allowedDomains = ['127.0.0.1', 'localhost'];"),
    'spiders/deep/b.ts': spider('b', "allowedDomains = ['localhost'];"),
  });
  const [one, several, chosen] = await Promise.all(
    [[url], [alias], [alias, '--spider', 'b']].map((args) => tscrapy(root, 'crawl', ...args, '-o', '-')),
  );
  expect([one, chosen].map(({ stdout }) => jsonLines(stdout)[0].by)).toEqual(['a', 'b']);
  expect(several).toMatchObject({ code: 2, stderr: expect.stringContaining('a, b. Choose one with --spider') });
});

test.each([
  [['crawl', 'page'], 2, 'Did you mean pages?'],
  [['crawl', 'pages', '-s', 'DOWNLOAD_DELAY=soon'], 2, 'DOWNLOAD_DELAY (from -s) must be'],
  [['crawl', 'pages', '-o', 'items'], 2, 'has no extension'],
  [['crawl', 'pages', '-a', 'novalue'], 2, 'NAME=VALUE'],
  [['crawl', 'pages', '-o', 'a.json', '-O', 'a.json'], 2, 'Two feeds write to a.json'],
  [['crawl', 'pages', '--spider', 'other'], 2, '--spider goes with a URL or a file'],
  [['crawl', 'missing.ts'], 2, 'There is no file missing.ts'],
  [['crawl', 'broken.ts'], 1, 'Cannot load broken.ts'],
  [[...from('nonsense'), '--nolog'], 1, 'No request succeeded. The first failure: Bad start URL'],
  [['crwal'], 2, 'Did you mean crawl?'],
])('%j exits with %i and one message', async (args, code, message) => {
  const result = await tscrapy(project({ 'broken.ts': 'class {' }), ...args);
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
});

test.runIf(existsSync('/dev/full'))('a failed write exits with 1', async () => {
  const { code, stderr } = await tscrapy(project(), ...from((await site({ '/': '' })).url), '-o', '/dev/full:csv');
  expect([code, stderr]).toEqual([1, expect.stringContaining('Cannot write to the feed /dev/full')]);
});

describe('a signal', () => {
  test.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ])('%s finishes what is in flight and exits with %i', async (signal, code) => {
    const page = async () => {
      child.kill(signal);
      await until(() => output.stderr.includes('finishing the requests in flight'));
      return links('/never');
    };
    const { url, paths } = await site({ '/': page });
    const root = project();
    const { child, output, done } = launch(root, [...from(url), '-o', 'a.json']);
    expect((await done).code).toBe(code);
    expect([paths(), JSON.parse(read(root, 'a.json')).length]).toEqual([['/'], 1]);
  });

  test('that npm passes on, after the terminal has sent it, counts once', async () => {
    const page = async () => {
      // Two kinds, since the system joins equal signals that wait together.
      for (const signal of ['SIGSTOP', 'SIGINT', 'SIGTERM', 'SIGCONT']) child.kill(signal);
      await until(() => output.stderr.includes('finishing the requests in flight'));
      return 'page';
    };
    const { url } = await site({ '/': page });
    const root = project();
    const { child, output, done } = launch(root, [...from(url), '-o', 'a.json'], { npm_lifecycle_event: 'npx' });
    expect([(await done).stderr.includes('stopping at once'), JSON.parse(read(root, 'a.json')).length]).toEqual([
      false,
      1,
    ]);
  });

  test('sent twice stops at once, and leaves the feed whole', async () => {
    const { url, requests } = await site({ '/': links('/hang'), '/hang': hang });
    const root = project();
    const { child, output, done } = launch(root, [...from(url), '-o', 'a.json']);
    await until(() => requests.length === 2);
    child.kill('SIGINT');
    await until(() => output.stderr.includes('Send it again'));
    child.kill('SIGINT');
    expect([(await done).code, JSON.parse(read(root, 'a.json')).length]).toEqual([130, 1]);
  });
});

describe('progress', () => {
  /** A site whose second page answers once `seen` is true. */
  const waitingFor = (seen) => site({ '/': links('/a'), '/a': () => until(seen).then(() => '') });

  test('is logged now and then', async () => {
    const { url } = await waitingFor(() => output.stderr.includes('1 page, 1 item, 0 queued'));
    const { output, done } = launch(project(), [...from(url), '-s', 'LOGSTATS_INTERVAL=0.05']);
    expect((await done).stderr).toContain('2 pages, 2 items.');
  });

  test.runIf(process.platform === 'linux')('is one live line on a terminal, which ends as a summary', async () => {
    const { url } = await waitingFor(() => output.stdout.includes('\r1 page, 1 item, 0 queued'));
    const command = [process.execPath, BIN, ...from(url)].map((word) => `'${word}'`).join(' ');
    const { output, done } = start('script', ['-qec', command, '/dev/null'], {
      cwd: project(),
      env: { TERM: 'xterm' },
    });
    const { stdout } = await done;
    expect(stdout).toMatch(/Finished in [\d.]+ s: 2 pages, 2 items\.\r\n$/);
    expect(stdout).not.toContain('{"level"');
  });
});
