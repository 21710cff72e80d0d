import js from '@eslint/js';
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript';
import { importX } from 'eslint-plugin-import-x';
import * as regexp from 'eslint-plugin-regexp';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** The folders of src, from the top layer down. A folder imports from its own layer and from those below it. */
const layers = [
  ['cli', 'server', 'contracts', 'testing'],
  ['crawler', 'project', 'workers'],
  ['engine'],
  ['redis', 'browser', 'sites', 'extensions'],
  ['scheduler', 'downloader', 'scraper', 'spiders', 'pipelines', 'feeds', 'stats'],
  ['http', 'selectors', 'items', 'settings', 'core', 'sqlite'],
];

const zones = layers.slice(1).map((folders, index) => ({
  target: folders.map((folder) => `src/${folder}`),
  from: layers.slice(0, index + 1).flatMap((above) => above.map((folder) => `src/${folder}`)),
  message: 'Imports point down the layers, never up. See docs/architecture.md.',
}));

export default defineConfig(
  globalIgnores(['dist', 'examples/output']),
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { 'import-x': importX, regexp },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createTypeScriptImportResolver()],
    },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-import-type-side-effects': 'error',
      'no-restricted-imports': [
        'error',
        { name: 'p-queue', message: "Use TaskQueue, which runs each job in its own caller's async context." },
      ],
      // No page may make one of our patterns slow.
      'regexp/no-super-linear-backtracking': ['error', { report: 'potential' }],
      'regexp/no-super-linear-move': ['error', { report: 'potential', ignorePartial: false }],
      'import-x/no-cycle': ['error', { ignoreExternal: true, allowUnsafeDynamicCyclicDependency: true }],
      'import-x/no-restricted-paths': ['error', { zones, basePath: import.meta.dirname }],
    },
  },
);
