import { existsSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { sections } from '../src/api/settings/registry.js';
import { INTRODUCTION, SECTION_INTRODUCTIONS } from './api/settings/reference-text.js';
import { ROOT, typeCheck } from './support/command.js';
import { folder, read } from './support/crawling.js';

const inFolder = (name) => readdirSync(join(ROOT, name)).map((file) => join(name, file));
const pages = ['README.md', 'CHANGELOG.md', ...inFolder('docs'), ...inFolder('sep')];

// `npm run reports` writes the page anew.
test('the settings reference is that of the registry', async () => {
  expect(Object.keys(SECTION_INTRODUCTIONS)).toEqual(Object.keys(sections));
  const row = ([name, { defaultValue, doc }]) => `| \`${name}\` | \`${JSON.stringify(defaultValue)}\` | ${doc} |\n`;
  const tables = Object.entries(sections).map(
    ([heading, settings]) =>
      `## ${heading}\n\n${SECTION_INTRODUCTIONS[heading]}\n\n| Setting | Default | Meaning |\n|---|---|---|\n${Object.entries(settings).map(row).join('')}`,
  );
  const page = [INTRODUCTION, ...tables];
  await expect(page.join('\n')).toMatchFileSnapshot(join(ROOT, 'docs/settings.md'));
});

test('every link between pages leads to a file', () => {
  const targets = pages.flatMap((page) =>
    Array.from(read(ROOT, page).matchAll(/\]\((?!https?:)([^#)]+)/g), ([, link]) => join(dirname(page), link)),
  );
  expect(targets.filter((target) => !existsSync(join(ROOT, target)))).toEqual([]);
});

test('every block of code passes the type check against the built package', async () => {
  const examples = pages.flatMap((page) =>
    Array.from(read(ROOT, page).matchAll(/^ *```(?:ts|typescript|js|javascript)\n(.*?)^ *```/gms), ([, code], n) => [
      `${page}-${n}.mts`,
      code,
    ]),
  );
  expect(examples.map(([name]) => name)).toContain('README.md-0.mts');
  const root = folder(Object.fromEntries(examples));
  mkdirSync(join(root, 'node_modules'));
  symlinkSync(ROOT, join(root, 'node_modules/tscrapy'), 'junction');
  symlinkSync(join(ROOT, 'node_modules/zod'), join(root, 'node_modules/zod'), 'junction');
  expect(await typeCheck(examples.map(([name]) => join(root, name)))).toBe('');
}, 180_000);
