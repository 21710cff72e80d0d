import { join } from 'node:path';
import { ESLint } from 'eslint';
import { expect, test } from 'vitest';
import { ROOT } from './support/command.js';

test('the linter refuses an import that points up or round, and a floating promise', async () => {
  const code =
    "import { Crawler } from '../crawler/crawler.js';\nnew Crawler(null!).run();\nexport const version = '';";
  const [{ messages }] = await new ESLint({ cwd: ROOT }).lintText(code, {
    filePath: join(ROOT, 'src/base/version.ts'),
  });
  expect(messages.map(({ ruleId }) => ruleId).sort()).toEqual([
    '@typescript-eslint/no-floating-promises',
    'import-x/no-cycle',
    'import-x/no-restricted-paths',
  ]);
}, 180_000);

/** Returns the ids of the rules that `code` breaks as the content of a file in src. */
async function brokenRules(file, code) {
  const [{ messages }] = await new ESLint({ cwd: ROOT }).lintText(code, { filePath: join(ROOT, 'src', file) });
  return messages.map(({ ruleId }) => ruleId);
}

test.for([
  ['base/version.ts', '../http/request.js'],
  ['http/url/url.ts', '../cookies/cookie.js'],
  ['server/service.ts', '../cli/main.js'],
  ['engine/driver.ts', '../plugins/redis/index.js'],
])('the linter refuses even a type import from %s to %s', { timeout: 180_000 }, async ([file, target]) => {
  const code = `import type * as target from '${target}';\nexport type Target = typeof target;`;
  expect(await brokenRules(file, code)).toEqual(['import-x/no-restricted-paths']);
});

test.for([
  ['export const last = (console.log(1), 2);', 'no-sequences'],
  ['export const [a, b] = [1, 2];', 'no-restricted-syntax'],
  ['export let a = 1;\nexport let b = 2;\n[a, b] = [b, a];', 'no-restricted-syntax'],
  ['let count = 0;\nexport const next = (): number => (count += 1);', 'no-restricted-syntax'],
])('the linter refuses %j', { timeout: 180_000 }, async ([code, rule]) => {
  expect(await brokenRules('base/version.ts', code)).toEqual([rule]);
});
