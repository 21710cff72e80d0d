import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spiderTemplates } from '../../src/cli/templates/templates.js';
import { ROOT, start, tscrapy } from '../support/command.js';
import { folder, jsonLines, read } from '../support/crawling.js';
import { site } from '../support/site.js';

test('a new project, with a spider of each template, type-checks and runs on the tscrapy that it carries', async () => {
  const parent = folder();
  const { url } = await site({ '*': '<title>Hi</title>' });
  const root = join(parent, 'mine');
  await tscrapy(parent, 'startproject', 'mine');
  // The tarball is unpacked by hand, and its dependencies are this clone's, since a test has no registry.
  const installed = join(root, 'node_modules/tscrapy');
  mkdirSync(installed, { recursive: true });
  const tarball = JSON.parse(read(root, 'package.json')).dependencies.tscrapy.replace('file:', '');
  await start('tar', ['xzf', tarball, '-C', installed, '--strip-components=1'], { cwd: root }).done;
  symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'), 'junction');
  const own = (...args) => start(process.execPath, [join(installed, 'dist/cli/bin.js'), ...args], { cwd: root }).done;

  for (const template of Object.keys(spiderTemplates)) await own('genspider', template, `${url}/it's`, '-t', template);
  expect(
    await start(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd: root }).done,
  ).toMatchObject({ code: 0, stdout: '' });
  expect((await own('check')).code).toBe(0);
  expect(jsonLines((await own('crawl', 'example', '-o', '-')).stdout)).toEqual([{ heading: 'Hello' }]);
  expect(jsonLines((await own('crawl', 'crawl', '-o', '-')).stdout)).toEqual([{ url: `${url}/it's`, title: 'Hi' }]);
}, 180_000);

test('startproject overwrites only with --force', async () => {
  const root = folder({ 'mine/tscrapy.config.ts': 'mine' });
  expect(await tscrapy(root, 'startproject', 'mine')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--force'),
  });
  expect(readdirSync(join(root, 'mine'))).toEqual(['tscrapy.config.ts']);
  await tscrapy(root, 'startproject', 'mine', '--force');
  expect(read(root, 'mine/tscrapy.config.ts')).toContain("BOT_NAME: 'mine'");
});

test('genspider overwrites only with --force, and takes a domain', async () => {
  const root = folder({ 'spiders/.keep': '' });
  writeFileSync(join(root, 'spiders/my-shop.ts'), '// mine');
  expect((await tscrapy(root, 'genspider', 'my-shop', 'www.shop.test')).code).toBe(2);
  expect(read(root, 'spiders/my-shop.ts')).toBe('// mine');
  await tscrapy(root, 'genspider', 'my-shop', 'www.shop.test', '--force');
  expect(read(root, 'spiders/my-shop.ts')).toMatch(
    /class MyShopSpider .*\['shop.test'\].*\['https:\/\/www.shop.test\/'\]/s,
  );
});

test.each([
  [['genspider', '../up', 'a.test'], 'cannot be the name of a spider'],
  [['genspider', 'a', 'ftp://a.test'], 'neither a domain nor an http or https URL'],
  [['genspider', 'a', 'a.test', '-t', 'craw'], 'Did you mean crawl?'],
  [['startproject', 'my project'], 'cannot be the name of a project'],
])('%j is refused', async (args, message) => {
  const root = folder();
  expect(await tscrapy(root, ...args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  expect(existsSync(join(root, 'spiders'))).toBe(false);
});
