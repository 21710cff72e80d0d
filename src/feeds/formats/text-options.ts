import type { CrawlerContext } from '../../api/context.js';
import { describeValue } from '../../base/errors/errors.js';
import type { FeedSpec } from '../feed-spec.js';

/**
 * Returns the options of a feed in a built-in text format, with `FEED_EXPORT_ENCODING` applied. Feeds are always UTF-8,
 * so the setting only decides whether a CSV file gets a byte order mark. Logs a warning for each setting or option that
 * has no effect.
 */
export function resolveTextOptions({ logger, settings }: CrawlerContext, spec: FeedSpec): FeedSpec {
  const encoding = settings.get('FEED_EXPORT_ENCODING') ?? 'utf-8';
  // The names are Python's, as in Scrapy. Python accepts any case, and `_` or nothing in place of a hyphen.
  const normalizedEncoding = encoding.toLowerCase().replace(/[\s_-]/g, '');
  const wantsBom = normalizedEncoding === 'utf8sig';
  const messageStart = `The feed ${spec.name} is written in UTF-8`;
  if (!wantsBom && normalizedEncoding !== 'utf8') {
    logger.warn(
      `${messageStart}: FEED_EXPORT_ENCODING can be utf-8, or utf-8-sig for Excel, but not ${describeValue(encoding)}.`,
    );
  }
  if (spec.format === 'csv') return { ...spec, bom: spec.bom ?? wantsBom };

  if (wantsBom && spec.bom === undefined) {
    logger.warn(`${messageStart} without a byte order mark: FEED_EXPORT_ENCODING=utf-8-sig applies to CSV only.`);
  }
  for (const option of ['bom', 'delimiter'] as const) {
    if (spec[option]) logger.warn(`The feed ${spec.name} is not CSV, so its option ${option} has no effect.`);
  }
  return spec;
}
