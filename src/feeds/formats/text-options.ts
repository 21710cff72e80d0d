import type { CrawlerContext } from '../../api/context.js';
import { describeValue } from '../../base/errors/errors.js';
import type { FeedSpec } from '../feed-spec.js';

/** Returns a built-in text feed's options with `FEED_EXPORT_ENCODING` applied, and warns of what cannot be obeyed. */
export function textOptions({ logger, settings }: CrawlerContext, spec: FeedSpec): FeedSpec {
  const encoding = settings.get('FEED_EXPORT_ENCODING') ?? 'utf-8';
  // Python accepts any case, and _ or nothing for a hyphen.
  const name = encoding.toLowerCase().replace(/[\s_-]/g, '');
  const wantsBom = name === 'utf8sig';
  const written = `The feed ${spec.name} is written in UTF-8`;
  if (!wantsBom && name !== 'utf8') {
    logger.warn(
      `${written}: FEED_EXPORT_ENCODING can be utf-8, or utf-8-sig for Excel, but not ${describeValue(encoding)}.`,
    );
  }
  if (spec.format === 'csv') return { ...spec, bom: spec.bom ?? wantsBom };

  if (wantsBom && spec.bom === undefined) {
    logger.warn(`${written} without a byte order mark: FEED_EXPORT_ENCODING=utf-8-sig applies to CSV only.`);
  }
  for (const option of ['bom', 'delimiter'] as const) {
    if (spec[option]) logger.warn(`The feed ${spec.name} is not CSV, so its option ${option} has no effect.`);
  }
  return spec;
}
