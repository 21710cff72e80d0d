import type { FeedStorage } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { UsageError } from '../base/errors/errors.js';
import { redact } from '../http/url/url.js';
import { S3FeedStorage } from './s3-storage.js';

/** Returns the URI's scheme in lower case, or `undefined` for a local path or a `file:` URI. */
export function remoteSchemeOf(uri: string): string | undefined {
  // A scheme needs at least two characters, so that a Windows drive letter is not taken for one.
  return /^(?!file:)([a-z][\w+.-]+):\/\//i.exec(uri)?.[1]?.toLowerCase();
}

/** Returns the storage that uploads files to `uri`, or `undefined` if `uri` is local. Throws for an unknown scheme. */
export function findFeedStorage(crawler: CrawlerContext, uri: string): FeedStorage | undefined {
  const scheme = remoteSchemeOf(uri);
  const storages = crawler.settings.get('FEED_STORAGES');
  if (scheme === undefined) return undefined;
  const builtIn = scheme === 's3' ? S3FeedStorage : undefined;
  const classOrInstance = Object.hasOwn(storages, scheme) ? storages[scheme] : builtIn;
  if (!classOrInstance) {
    throw new UsageError(`${redact(uri)} has the scheme "${scheme}", for which FEED_STORAGES has no storage.`);
  }
  const hasCredentials = /^s3:\/\/[^/]*@/i.test(uri);
  if (classOrInstance === S3FeedStorage && hasCredentials) {
    throw new UsageError('An s3:// URI takes no credentials. Give them in the AWS_ settings.');
  }
  return typeof classOrInstance === 'function' ? new classOrInstance(crawler) : classOrInstance;
}
