import { positive } from '../../api/settings/kinds.js';
import { store as storePlace } from '../../api/settings/site-settings.js';
import { checkOptions } from '../../base/options.js';
import { Site } from '../../http/url/site.js';
import { openStore } from '../ledger/store/open-store.js';
import type { SiteStore } from '../ledger/store/store.js';
import { fold, WORD, wordsOf } from '../ledger/store/words.js';

/** A page that a search has found. */
export interface SearchHit {
  url: string;
  title: string;
  /** Plain text from around the words that were asked for. */
  snippet: string;
}

export interface SearchOptions {
  /** Only this domain and its subdomains. It may carry a port and a path. */
  site?: string;
  /** The most hits to give: 10 by default. */
  limit?: number;
}

const OPTIONS = new Set(['site', 'limit']);
const MOST_WORDS = 64;
/** More than either database ranks. */
const MOST_HITS = 100_000;
const SNIPPET = { before: 60, length: 200, searched: 100_000 };

/** Searches an index that `--index` has made. */
export class SearchReader {
  private constructor(private readonly store: SiteStore) {}

  /** Takes the path of a SQLite file or a `postgres://` URL. */
  static async open(store: string): Promise<SearchReader> {
    return new SearchReader(await openStore(storePlace(store, 'The store'), { create: false }));
  }

  /** The pages that have all the words, the best first. Words in double quotes must stand together. */
  async search(words: string, options: SearchOptions = {}): Promise<SearchHit[]> {
    checkOptions('A search', options, OPTIONS);
    const site = options.site === undefined ? undefined : new Site(options.site, 'The search');
    const phrases = phrasesOf(words);
    const limit = Math.min(positive(options.limit ?? 10, 'The limit'), MOST_HITS);
    const matches = phrases.length > 0 ? await this.store.search({ phrases, site, limit }) : [];
    return matches.map(({ url, title, body }) => ({ url, title, snippet: snippetOf(body, phrases) }));
  }

  close(): Promise<void> {
    return this.store.close();
  }
}

/** Only words are passed on, so nothing that is typed can reach a database as syntax. `pg_dump` is a phrase of two. */
function phrasesOf(query: string): string[] {
  let room = MOST_WORDS;
  const phrases = (query.match(/"[^"]*"|[^\s"]+/g) ?? []).map((part) => {
    const words = wordsOf(part).slice(0, room);
    room -= words.length;
    return words.join(' ');
  });
  return [...new Set(phrases.filter(Boolean))];
}

/** The first stretch of the text that has the most of the words. Cutting their ends off stands in for stemming. */
function snippetOf(body: string, phrases: readonly string[]): string {
  const words = [...new Set(phrases.flatMap((phrase) => phrase.split(' ')))];
  const stems = words.map((word) => word.replace(/(?<=.{3})(?:ing|i?e[sd]|[esy])$/, ''));
  const lastSeen = stems.map(() => -Infinity);
  let start = 0;
  let most = 0;
  for (const { 0: written, index } of body.slice(0, SNIPPET.searched).matchAll(WORD)) {
    const word = /^\w+$/.test(written) ? written.toLowerCase() : fold(written);
    const which = stems.findIndex((stem) => (stem.length < 3 ? word === stem : word.startsWith(stem)));
    if (which < 0) continue;
    lastSeen[which] = index;
    const near = lastSeen.filter((at) => index - at < SNIPPET.length - 2 * SNIPPET.before);
    if (near.length > most) {
      start = Math.min(...near);
      most = near.length;
    }
    if (most === stems.length) break;
  }
  const from = Math.max(start - SNIPPET.before, 0);
  let text = body.slice(from, from + SNIPPET.length).replace(/\s+/g, ' ');
  if (from > 0) text = `…${text.replace(/^\S{0,30} /, '')}`;
  if (from + SNIPPET.length < body.length) text = `${text.replace(/ \S{0,30}$/, '')}…`;
  return text.trim().toWellFormed();
}
