import { join } from 'node:path';
import { version } from 'tscrapy';
import { expect, test } from 'vitest';
import { launch, tscrapy } from '../support/command.js';
import { folder } from '../support/crawling.js';

const project = (files = {}) =>
  folder({
    'tscrapy.config.ts': "export default { DEPTH_LIMIT: 1, RETRY_TIMES: 1, BOT_NAME: 'mine', HTTPAUTH_PASS: 'pw' };",
    'spiders/all.ts': `import { Spider } from 'tscrapy';
      export class Base extends Spider {}
      export class B extends Base { name = 'b'; customSettings = { RETRY_TIMES: 2 }; }
      export class A extends Base { name = 'a'; }`,
    ...files,
  });

test('list names the spiders, from any folder of the project', async () => {
  expect(await tscrapy(join(project(), 'spiders'), 'list')).toMatchObject({ code: 0, stdout: 'a\nb\n' });
});

test('list reports a broken file and still names the rest', async () => {
  const result = await tscrapy(project({ 'spiders/bad.ts': "import 'nowhere';" }), 'list');
  expect(result).toMatchObject({ code: 1, stdout: 'a\nb\n', stderr: expect.stringContaining('spiders/bad.ts') });
});

test('settings shows the values in force, without secrets', async () => {
  const args = ['settings', '--spider', 'b', '-s', 'DEPTH_LIMIT=4'];
  const { stdout } = await launch(project(), args, { TSCRAPY_DEPTH_LIMIT: '3', TSCRAPY_DOWNLOAD_DELAY: '3' }).done;
  const expected = ['BOT_NAME = "mine"', 'RETRY_TIMES = 2', 'DOWNLOAD_DELAY = 3', 'DEPTH_LIMIT = 4'];
  expect(stdout.split('\n')).toEqual(expect.arrayContaining([...expected, 'HTTPAUTH_PASS = "***"']));
  expect((await tscrapy(project(), 'settings', '--get', 'BOT_NAME')).stdout).toBe('mine\n');
});

test('settings hides secrets by their names, and in URLs wherever those stand', async () => {
  const settings = [
    'REDIS_URL=redis://:hush/hush@host',
    'ENDPOINT_HEADERS={"X-Key": "hush"}',
    'FEEDS={"ftp://me:hush@host/items.csv": {}}',
    'NOTE=see https://me:hush@host/',
    'PROFILE=https://host/@me',
  ];
  const { stdout } = await tscrapy(folder(), 'settings', ...settings.flatMap((pair) => ['-s', pair]));
  expect(stdout).not.toContain('hush');
  expect(stdout.split('\n')).toEqual(
    expect.arrayContaining(['REDIS_URL = "redis://:***@host"', 'PROFILE = "https://host/@me"']),
  );
});

test('version and --help need no project', async () => {
  expect(await tscrapy(folder(), 'version')).toMatchObject({ code: 0, stdout: `tscrapy ${version}\n` });
  expect(await tscrapy(folder(), 'crawl', '--help')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Exit codes'),
  });
});

test("bench crawls its own site, and leaves the project's settings out", async () => {
  const { code, stdout } = await tscrapy(project(), 'bench', '--pages', '700');
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^\d+ pages\/s \(700 pages in [\d.]+ s\)\n$/)]);
});
