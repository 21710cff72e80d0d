import type { FeedStorage } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { UsageError } from '../base/errors/errors.js';
import { redact } from '../http/url/url.js';
import { S3FeedStorage } from './s3-storage.js';

/** The scheme of a URI that names no local file. */
export function remoteScheme(uri: string): string | undefined {
  return /^(?!file:)([a-z][\w+.-]+):\/\//i.exec(uri)?.[1]?.toLowerCase();
}

/** The storage that takes files to `uri`, or nothing if that is a local path. */
export function storageFor(crawler: CrawlerContext, uri: string): FeedStorage | undefined {
  const scheme = remoteScheme(uri);
  const storages = crawler.settings.get('FEED_STORAGES');
  if (scheme === undefined) return undefined;
  const source = Object.hasOwn(storages, scheme) ? storages[scheme] : scheme === 's3' && S3FeedStorage;
  if (!source) {
    throw new UsageError(`${redact(uri)} has the scheme "${scheme}", for which FEED_STORAGES has no storage.`);
  }
  if (source === S3FeedStorage && /^s3:\/\/[^/]*@/i.test(uri)) {
    throw new UsageError('An s3:// URI takes no credentials. Give them in the AWS_ settings.');
  }
  return typeof source === 'function' ? new source(crawler) : source;
}
