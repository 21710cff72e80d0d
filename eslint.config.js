import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import js from '@eslint/js';
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript';
import { importX } from 'eslint-plugin-import-x';
import * as regexp from 'eslint-plugin-regexp';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/**
 * The subfolders of each folder of src, from the top down. A subfolder may import only from those that are listed after
 * it. That makes a cycle between folders impossible, even one of type imports. docs/architecture.md explains the layers.
 */
const FOLDER_ORDER = {
  src: [
    ...['cli', 'server', 'testing'],
    'crawler',
    ...['engine', 'plugins'],
    ...['scheduler', 'scraper', 'spiders', 'pipelines', 'downloader', 'feeds', 'stats'],
    'api',
    ...['items', 'http', 'selectors'],
    'base',
  ],
  'src/cli': ['commands', 'templates', 'terminal'],
  'src/server': ['dashboard', 'api', 'schedule', 'jobs', 'store'],
  'src/crawler': ['workers', 'project', 'process'],
  'src/engine': ['outages', 'task'],
  'src/plugins': ['site-spider', 'search', 'exporters', 'ledger', 'browser', 'extensions', 'redis'],
  'src/scheduler': ['sqlite', 'memory', 'hosts'],
  'src/scraper': ['rules', 'middlewares'],
  'src/downloader': [
    'recording',
    'middlewares',
    'sessions',
    'auth',
    'cache',
    'handlers',
    'clients',
    'profiles',
    'proxies',
    'network',
    'body',
  ],
  'src/downloader/clients': ['impit', 'http2', 'http1'],
  'src/feeds': ['spool', 'direct', 'formats', 's3'],
  'src/api': ['settings', 'scheduler'],
  'src/http': ['forms', 'cookies', 'headers', 'url', 'encoding'],
  'src/selectors': ['extract', 'json', 'css', 'xpath', 'html', 'query'],
  'src/base': ['storage', 'async', 'text', 'errors'],
};

/** Returns the forbidden imports among the subfolders of `parent`, at every depth. */
function forbiddenImports(parent) {
  const entries = readdirSync(join(import.meta.dirname, parent), { withFileTypes: true });
  const subfolders = entries.filter((entry) => entry.isDirectory()).map((entry) => entry.name);
  const order = FOLDER_ORDER[parent] ?? [];
  const unlisted = subfolders.find((name) => !order.includes(name));
  if (unlisted && subfolders.length > 1) {
    throw new Error(
      `Add ${parent}/${unlisted} to FOLDER_ORDER in eslint.config.js, above the folders that it imports.`,
    );
  }

  const paths = order.map((name) => `${parent}/${name}`);
  const zones = paths.slice(1).map((target, index) => ({
    target,
    from: paths.slice(0, index + 1),
    message: 'Imports point down FOLDER_ORDER in eslint.config.js, never up.',
  }));
  return [...zones, ...subfolders.flatMap((name) => forbiddenImports(`${parent}/${name}`))];
}

const zones = [
  ...forbiddenImports('src'),
  { target: 'src/engine', from: 'src/plugins', message: 'The engine knows no plug-in. The crawler assembles them.' },
];

/** Several assignments packed into one statement, as in `[a, b] = [1, 2]`. */
const TUPLE_ASSIGNMENTS = [
  'AssignmentExpression[left.type="ArrayPattern"][right.type="ArrayExpression"]',
  'VariableDeclarator[id.type="ArrayPattern"][init.type="ArrayExpression"]',
].map((selector) => ({ selector, message: 'Give each assignment its own statement.' }));

/** A change of state inside a larger expression, as in `return (this.size += 1)` or `list[index++]`. */
const HIDDEN_ASSIGNMENT = {
  selector: ':not(ExpressionStatement, ForStatement) > :matches(AssignmentExpression, UpdateExpression)',
  message: 'Give this assignment its own statement.',
};

export default defineConfig(
  globalIgnores(['dist', 'examples/output']),
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'no-sequences': ['error', { allowInParentheses: false }],
      'no-restricted-syntax': ['error', ...TUPLE_ASSIGNMENTS],
    },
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
      curly: ['error', 'multi-line'],
      'no-nested-ternary': 'error',
      'no-restricted-syntax': ['error', ...TUPLE_ASSIGNMENTS, HIDDEN_ASSIGNMENT],
      'no-restricted-imports': [
        'error',
        { name: 'p-queue', message: "Use AsyncQueue, which runs each operation in its own caller's async context." },
      ],
      // No page may make one of our patterns slow.
      'regexp/no-super-linear-backtracking': ['error', { report: 'potential' }],
      'regexp/no-super-linear-move': ['error', { report: 'potential', ignorePartial: false }],
      'import-x/order': ['error', { alphabetize: { order: 'asc' }, 'newlines-between': 'never' }],
      'import-x/no-cycle': ['error', { ignoreExternal: true, allowUnsafeDynamicCyclicDependency: true }],
      'import-x/no-restricted-paths': ['error', { zones, basePath: import.meta.dirname }],
    },
  },
);
