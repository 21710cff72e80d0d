import { join } from 'node:path';
import { Command } from 'commander';
import { expect, test, vi } from 'vitest';
import { main } from '../../src/cli/main.js';
import { ROOT } from '../support/command.js';
import { read } from '../support/crawling.js';
import { declarationsOf } from './declarations.js';

const INTRODUCTION = `# API report

All that a user can import or call, made from the built package. A test compares it, so each change to the API shows here. The settings have [their own reference](settings.md).
`;

const block = (lines) => `\`\`\`ts signatures\n${lines.join('\n')}\n\`\`\`\n`;

function* commandRows(command, path) {
  const flags = command.options.map(({ flags }) => `\`${flags}\``).join(', ');
  const args = command.usage().replace('[options]', '').trim();
  yield `| \`${`${path} ${args}`.trim()}\` | ${flags} |\n`;
  for (const child of command.commands) yield* commandRows(child, `${path} ${child.name()}`);
}

/** The commands as `main` has set them up, caught before it reads its arguments. */
async function program() {
  const parse = vi.spyOn(Command.prototype, 'parseAsync').mockReturnThis();
  await main([]);
  const [command] = parse.mock.contexts;
  parse.mockRestore();
  return command;
}

// `npm run reports` writes the page anew.
test('the API report is that of the built package', async () => {
  const entries = Object.entries(JSON.parse(read(ROOT, 'package.json')).exports).filter(([, { types }]) => types);
  const { exported, reached } = declarationsOf(entries.map(([, { types }]) => join(ROOT, types)));
  const page = [
    INTRODUCTION,
    `## Commands\n\n| Command | Flags |\n|---|---|\n${[...commandRows(await program(), 'tscrapy')].join('')}`,
    ...entries.map(([path], index) => `## tscrapy${path.slice(1)}\n\n${block(exported[index])}`),
    `## Not exported\n\nThe signatures above mention these, which cannot be imported.\n\n${block(reached)}`,
  ];
  await expect(page.join('\n')).toMatchFileSnapshot(join(ROOT, 'docs/api.md'));
});
