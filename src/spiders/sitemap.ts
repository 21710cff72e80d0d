import { TscrapyError } from '../base/errors/errors.js';
import { detach } from '../base/text/detach.js';
import { localName } from '../selectors/html/namespaces.js';
import { peek } from './feed-text.js';
import { streamXml } from './xml-stream.js';

/** One entry of a sitemap. Its fields are strings, as they are written in the sitemap. */
export interface SitemapEntry {
  /** `url` for a page. `sitemap` for another sitemap, which an index or a robots.txt names. */
  kind: 'url' | 'sitemap';
  /** The URL. */
  loc: string;
  /** When the page last changed. */
  lastmod?: string;
  changefreq?: string;
  priority?: string;
  /** The URLs of the page in other languages. */
  alternate: string[];
}

/**
 * The `meta` of a request for a sitemap. A sitemap says which pages are new or have changed, so it is fetched in every
 * crawl: the ledger (the record of known pages, by which a recrawl skips some) does not apply to it. It is never
 * rendered in a browser.
 */
export const SITEMAP_META = { dontLedger: true, render: false, sizeLimit: 'SITEMAP_MAXSIZE' } as const;

const TEXT_FIELDS = ['loc', 'lastmod', 'changefreq', 'priority'] as const;

const SITEMAP_ROOT_TAG = /<(?:[\w.-]+:)?(?:urlset|sitemapindex)[\s>/]/i;
/** Text whose first line, apart from blank lines and comments, is a URL. */
const URL_LIST_START = /^\s*(?:#.*[\r\n]\s*)*(?:https?:\/\/|$)/i;

/**
 * Returns the entries of a sitemap or an index. The file may be XML, or text with one URL on each line. The error
 * messages are clauses about the file, which the caller reports after the file's URL or name.
 */
export function readSitemapEntries(text: Generator<string, void>, maxDepth: number): Iterable<SitemapEntry> {
  const [start, chunks] = peek(text);
  if (start.trim() === '') throw new TscrapyError('it is empty, and so is no sitemap.');
  // The root tag need not come first, because a server may print warnings before the XML.
  if (SITEMAP_ROOT_TAG.test(start)) return xmlEntries(chunks, maxDepth);
  if (URL_LIST_START.test(start)) return textEntries(chunks);
  throw new TscrapyError('it is not a sitemap: it has no <urlset> or <sitemapindex>, and is no list of URLs.');
}

/** Yields an entry for each sitemap that a robots.txt names. */
export function* readRobotsEntries(text: Iterable<string>): Iterable<SitemapEntry> {
  for (const line of linesOf(text)) {
    const loc = /^sitemap\s*:\s*([^\s#]+)/i.exec(line)?.[1];
    if (loc) yield { kind: 'sitemap', loc, alternate: [] };
  }
}

function* textEntries(text: Iterable<string>): Iterable<SitemapEntry> {
  for (const loc of linesOf(text)) if (loc && !loc.startsWith('#')) yield { kind: 'url', loc, alternate: [] };
}

/** Yields the trimmed lines of a text that arrives in chunks. */
function* linesOf(text: Iterable<string>): Iterable<string> {
  let partialLine = '';
  for (const chunk of text) {
    const lines = chunk.split(/[\r\n]/);
    lines[0] = partialLine + lines[0];
    partialLine = lines.pop()!;
    // `detach` copies the line, so that keeping a URL does not keep its whole chunk in memory.
    for (const line of lines) yield detach(line.trim());
  }
  yield partialLine.trim();
}

function xmlEntries(text: Iterable<string>, maxDepth: number): Iterable<SitemapEntry> {
  // The state of the reader: the open entry, its open field with the text so far, and the depth of the entry's element.
  let entry: SitemapEntry | undefined;
  let field: (typeof TEXT_FIELDS)[number] | undefined;
  let entryDepth = 0;
  let value = '';
  // Makes `next` the open entry, and returns the entry that was open.
  const switchEntry = (next?: SitemapEntry): SitemapEntry | undefined => {
    const finished = entry;
    entry = next;
    field = undefined;
    return finished;
  };
  // `streamXml` calls these hooks with `path`, the list of open elements, and yields each entry that a hook returns.
  return streamXml(text, maxDepth, {
    open(path) {
      const { name, attribs } = path.at(-1)!;
      const local = localName(name).toLowerCase();
      // An entry starts outside any entry, or inside an entry of the same name whose end tag is missing.
      const canStartEntry = !entry || name === path[entryDepth - 1]?.name;
      if ((local === 'url' || local === 'sitemap') && canStartEntry) {
        entryDepth = path.length;
        return switchEntry({ kind: local, loc: '', alternate: [] });
      }
      // Only the entry's direct children are its fields. An `<image:loc>` further down is not the page's URL.
      if (!entry || path.length !== entryDepth + 1) return undefined;
      field = TEXT_FIELDS.find((known) => known === local);
      value = '';
      if (local === 'link' && attribs.href && /^alternate$/i.test(attribs.rel ?? 'alternate')) {
        entry.alternate.push(attribs.href.trim());
      }
      return undefined;
    },
    text(data) {
      if (field) value += data;
    },
    close(path) {
      if (entry && field && path.length === entryDepth + 1) {
        entry[field] ||= detach(value.trim());
        field = undefined;
      }
      return path.length === entryDepth ? switchEntry() : undefined;
    },
  });
}
