import { positiveInteger } from '../../api/settings/parsers.js';
import { databaseLocation as checkStoreLocation } from '../../api/settings/site-settings.js';
import { checkOptions } from '../../base/options.js';
import { Site } from '../../http/url/site.js';
import { openSiteStore } from '../ledger/store/open-store.js';
import type { SiteStore } from '../ledger/store/store.js';
import { wordsOf } from '../ledger/store/words.js';
import { snippetOf } from './snippet.js';

/** A page that a search has found. */
export interface SearchHit {
  url: string;
  title: string;
  /** Plain text from around the query's words. */
  snippet: string;
}

/** The options of `SearchReader.search`. */
export interface SearchOptions {
  /** Searches only this domain and its subdomains. It may include a port and a path. */
  site?: string;
  /** The most hits to return: 10 by default. */
  limit?: number;
}

const OPTIONS = new Set(['site', 'limit']);
const MAX_QUERY_WORDS = 64;
const DEFAULT_LIMIT = 10;
/** The cap on `limit`. It cuts off nothing, since SQLite and PostgreSQL both score fewer matches than this. */
const MAX_HITS = 100_000;
/** Text in double quotes, or a run of characters without white space. */
const QUERY_PART = /"[^"]*"|[^\s"]+/g;

/** Searches an index that `--index` has made. */
export class SearchReader {
  private constructor(private readonly store: SiteStore) {}

  /** Opens an index, given the path of a SQLite file or a `postgres://` URL. */
  static async open(store: string): Promise<SearchReader> {
    return new SearchReader(await openSiteStore(checkStoreLocation(store, 'The store'), { create: false }));
  }

  /** Returns the pages that have all the words, with the best first. Words in double quotes must be adjacent. */
  async search(words: string, options: SearchOptions = {}): Promise<SearchHit[]> {
    checkOptions('A search', options, OPTIONS);
    const site = options.site === undefined ? undefined : new Site(options.site, 'The search');
    const phrases = phrasesOf(words);
    const limit = Math.min(positiveInteger(options.limit ?? DEFAULT_LIMIT, 'The limit'), MAX_HITS);
    const matches = phrases.length > 0 ? await this.store.search({ phrases, site, limit }) : [];
    return matches.map(({ url, title, body }) => ({ url, title, snippet: snippetOf(body, phrases) }));
  }

  close(): Promise<void> {
    return this.store.close();
  }
}

/**
 * Splits a query into phrases of normalized words. `pg_dump` is a phrase of two words. Only words are passed on, so
 * nothing that a user types can reach a database as syntax.
 */
function phrasesOf(query: string): string[] {
  let wordsLeft = MAX_QUERY_WORDS;
  const phrases = (query.match(QUERY_PART) ?? []).map((part) => {
    const words = wordsOf(part).slice(0, wordsLeft);
    wordsLeft -= words.length;
    return words.join(' ');
  });
  return [...new Set(phrases.filter(Boolean))];
}
