import { TscrapyError } from '../base/errors/errors.js';
import { detach } from '../base/text/detach.js';
import { localName } from '../selectors/html/namespaces.js';
import { peek } from './feed-text.js';
import { streamXml } from './xml-stream.js';

/** One entry of a sitemap. Its fields are text, as written. */
export interface SitemapEntry {
  /** Whether it names a page or, in an index or robots.txt, another sitemap. */
  kind: 'url' | 'sitemap';
  loc: string;
  lastmod?: string;
  changefreq?: string;
  priority?: string;
  /** The URLs of the page in other languages. */
  alternate: string[];
}

/** A sitemap says which pages are due, so it is read in every crawl, and as it was sent, whatever `RENDER` says. */
export const SITEMAP_META = { dontLedger: true, render: false, sizeLimit: 'SITEMAP_MAXSIZE' } as const;

const FIELDS = ['loc', 'lastmod', 'changefreq', 'priority'] as const;

/** The entries of a sitemap or an index, in XML or as text with a URL on each line. */
export function sitemapEntries(text: Generator<string, void>, maxDepth: number): Iterable<SitemapEntry> {
  const [start, all] = peek(text);
  if (start.trim() === '') throw new TscrapyError('it is empty, and so is no sitemap.');
  // A server's warnings may come before the XML.
  if (/<(?:[\w.-]+:)?(?:urlset|sitemapindex)[\s>/]/i.test(start)) return xmlEntries(all, maxDepth);
  if (/^\s*(?:#.*[\r\n]\s*)*(?:https?:\/\/|$)/i.test(start)) return textEntries(all);
  throw new TscrapyError('it is not a sitemap: it has no <urlset> or <sitemapindex>, and is no list of URLs.');
}

/** The sitemaps that a robots.txt names. */
export function* robotsEntries(text: Iterable<string>): Iterable<SitemapEntry> {
  for (const line of linesOf(text)) {
    const loc = /^sitemap\s*:\s*([^\s#]+)/i.exec(line)?.[1];
    if (loc) yield { kind: 'sitemap', loc, alternate: [] };
  }
}

function* textEntries(text: Iterable<string>): Iterable<SitemapEntry> {
  for (const loc of linesOf(text)) if (loc && !loc.startsWith('#')) yield { kind: 'url', loc, alternate: [] };
}

function* linesOf(text: Iterable<string>): Iterable<string> {
  let rest = '';
  for (const piece of text) {
    const lines = piece.split(/[\r\n]/);
    lines[0] = rest + lines[0];
    rest = lines.pop()!;
    for (const line of lines) yield detach(line.trim());
  }
  yield rest.trim();
}

function xmlEntries(text: Iterable<string>, maxDepth: number): Iterable<SitemapEntry> {
  let entry: SitemapEntry | undefined;
  let field: (typeof FIELDS)[number] | undefined;
  let depth = 0;
  let value = '';
  const finish = (next?: SitemapEntry): SitemapEntry | undefined => {
    const done = entry;
    entry = next;
    field = undefined;
    return done;
  };
  return streamXml(text, maxDepth, {
    open(path) {
      const { name, attribs } = path.at(-1)!;
      const local = localName(name).toLowerCase();
      // The second case is an entry that was left open.
      if ((local === 'url' || local === 'sitemap') && (!entry || name === path[depth - 1]?.name)) {
        depth = path.length;
        return finish({ kind: local, loc: '', alternate: [] });
      }
      // Only its own children: an <image:loc> further down is no page.
      if (!entry || path.length !== depth + 1) return undefined;
      field = FIELDS.find((known) => known === local);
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
      if (entry && field && path.length === depth + 1) {
        entry[field] ||= detach(value.trim());
        field = undefined;
      }
      return path.length === depth ? finish() : undefined;
    },
  });
}
