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
