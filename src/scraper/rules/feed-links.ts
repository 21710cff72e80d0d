import { decodeText } from '../../http/encoding/encoding.js';
import { contentTypeOf } from '../../http/headers/content-type.js';
import type { Response } from '../../http/response.js';
import { findEncoding } from '../../http/sniff.js';
import { addressOf, resolveAddress } from '../../http/url/url.js';
import { Selector } from '../../selectors/selector.js';

/** Matches a root element `rss`, `feed` or `RDF`, after any XML declaration, comments and DOCTYPE. */
const FEED_START = /^(?:\s|<\?[^>]*>|<!--(?:(?!-->)[^])*-->|<!DOCTYPE[^>]*>)*<(?:[\w.-]+:)?(?:rss|feed|RDF)[\s>]/;
/** How much of a body is searched for the root element. */
const SNIFFED_BYTES = 4096;

/** The entries of RSS 2, RSS 1 and Atom. */
const ENTRIES_XPATH = '/rss/channel/item | /RDF/item | /feed/entry';
/** Where an entry may have the URL of its page, best first: an RSS link, an Atom link, and an RSS id that is a URL. */
const LINK_XPATHS = [
  'link[not(@href)]',
  'link[not(@rel) or @rel="alternate"]/@href',
  'guid[not(@isPermaLink="false")][starts-with(normalize-space(), "http")]',
];

/**
 * Returns the URL of each entry of an RSS or Atom feed, and nothing for any other response. A feed is recognized by its
 * root element, because servers send feeds with all kinds of Content-Type.
 */
export function extractFeedLinks(response: Response): string[] {
  const { body, headers } = response;
  const decode = (bytes: Buffer): string => decodeText(bytes, findEncoding(contentTypeOf(headers), bytes, 'xml'));
  if (!FEED_START.test(decode(body.subarray(0, SNIFFED_BYTES)))) return [];
  const feed = new Selector(decode(body), { type: 'xml' });
  feed.removeNamespaces();
  return feed.xpath(ENTRIES_XPATH).flatMap((entry) => {
    const candidates = LINK_XPATHS.flatMap((query) => entry.xpath(query));
    const link = candidates.find((candidate) => textOf(candidate) !== '');
    return link ? resolveLink(link, response.url) : [];
  });
}

/**
 * Makes a link absolute. Each `xml:base` on the link's ancestors is relative to the next outer one, and the outermost
 * is relative to the feed's URL. `removeNamespaces` has renamed those attributes to `base`.
 */
function resolveLink(link: Selector, feedUrl: string): string {
  const bases = link.xpath('ancestor-or-self::*/@base').getAll();
  let url = feedUrl;
  for (const reference of [...bases, textOf(link)]) url = resolveAddress(reference, addressOf(url))?.href ?? url;
  return url;
}

const textOf = (node: Selector): string => node.xpath('normalize-space()').get('');
