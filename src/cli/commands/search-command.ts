import { positive } from '../../api/settings/kinds.js';
import { UsageError } from '../../base/errors/errors.js';
import { printable } from '../../crawler/log-text.js';
import { SearchReader } from '../../plugins/search/search-reader.js';

export interface SearchFlags {
  site?: string;
  limit: string;
  json?: boolean;
}

export async function searchCommand(store: string, words: string[], { site, limit, json }: SearchFlags): Promise<void> {
  const flag = words.find((word) => /^--[a-z]/i.test(word));
  if (flag !== undefined && !process.argv.includes('--')) {
    throw new UsageError(
      `search has no flag ${flag}. It has --site, --limit and --json. To search for it, put -- first.`,
    );
  }
  const options = { site, limit: positive(limit, '--limit') };
  const reader = await SearchReader.open(store);
  const hits = await reader.search(words.join(' '), options).finally(() => reader.close());
  if (json) return console.log(JSON.stringify(hits, null, hits.length > 0 ? 2 : 0));
  if (hits.length === 0) return console.error('No page matches.');
  // A page's text must not be able to steer the terminal.
  const blocks = hits.map(({ url, title, snippet }) => [title, url, snippet].filter(Boolean).map(printable).join('\n'));
  console.log(blocks.join('\n\n'));
}
