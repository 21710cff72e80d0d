import { positiveInteger } from '../../api/settings/parsers.js';
import { UsageError } from '../../base/errors/errors.js';
import { escapeControls } from '../../crawler/log-text.js';
import { SearchReader } from '../../plugins/search/search-reader.js';

/** The flags of `tscrapy search`. */
export interface SearchFlags {
  site?: string;
  limit: string;
  json?: boolean;
}

/**
 * `tscrapy search`: prints the pages that match `words`. `store` is the SQLite file or PostgreSQL URL of the search
 * index.
 */
export async function searchCommand(store: string, words: string[], { site, limit, json }: SearchFlags): Promise<void> {
  // Commander passes unknown flags on as words, because a query may start with a dash.
  const unknownFlag = words.find((word) => /^--[a-z]/i.test(word));
  if (unknownFlag !== undefined && !process.argv.includes('--')) {
    throw new UsageError(
      `search has no flag ${unknownFlag}. It has --site, --limit and --json. To search for it, put -- first.`,
    );
  }
  const options = { site, limit: positiveInteger(limit, '--limit') };
  const reader = await SearchReader.open(store);
  const hits = await reader.search(words.join(' '), options).finally(() => reader.close());
  if (json) {
    console.log(JSON.stringify(hits, null, hits.length > 0 ? 2 : 0));
  } else if (hits.length === 0) {
    console.error('No page matches.');
  } else {
    // `escapeControls` keeps a page's text from sending escape sequences to the terminal.
    const blocks = hits.map(({ url, title, snippet }) =>
      [title, url, snippet].filter(Boolean).map(escapeControls).join('\n'),
    );
    console.log(blocks.join('\n\n'));
  }
}
