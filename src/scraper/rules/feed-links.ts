import { decodeText } from '../../http/encoding/encoding.js';
import { contentTypeOf } from '../../http/headers/content-type.js';
import type { Response } from '../../http/response.js';
import { findEncoding } from '../../http/sniff.js';
import { addressOf, resolveAddress } from '../../http/url/url.js';
import { Selector } from '../../selectors/selector.js';

const FEED_START = /^(?:\s|<\?[^>]*>|<!--(?:(?!-->)[^])*-->|<!DOCTYPE[^>]*>)*<(?:[\w.-]+:)?(?:rss|feed|RDF)[\s>]/;

/** The page of each entry of an RSS or Atom feed, which is known by its root: servers give feeds any Content-Type. */
export function feedLinks(response: Response): string[] {
  const { body, headers } = response;
  const decode = (bytes: Buffer): string => decodeText(bytes, findEncoding(contentTypeOf(headers), bytes, 'xml'));
  if (!FEED_START.test(decode(body.subarray(0, 4096)))) return [];
  const feed = new Selector(decode(body), { type: 'xml' });
  feed.removeNamespaces();
  return feed.xpath('/rss/channel/item | /RDF/item | /feed/entry').flatMap((entry) => {
    const link = [
      'link[not(@href)]',
      'link[not(@rel) or @rel="alternate"]/@href',
      'guid[not(@isPermaLink="false")][starts-with(normalize-space(), "http")]',
    ]
      .flatMap((query) => entry.xpath(query))
      .find((found) => textOf(found) !== '');
    if (!link) return [];
    const bases = link.xpath('ancestor-or-self::*/@base').getAll();
    return [...bases, textOf(link)].reduce(
      (base, next) => resolveAddress(next, addressOf(base))?.href ?? base,
      response.url,
    );
  });
}

const textOf = (node: Selector): string => node.xpath('normalize-space()').get('');
