import { open } from 'node:fs/promises';
import type { FeedStorage, StoredFile, StoreOptions } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { TscrapyError } from '../base/errors/errors.js';
import { connect } from './s3/connection.js';
import { contentTypeOf } from './s3/content-type.js';
import { S3Failure } from './s3/failure.js';
import { DEFAULT_TIME_LIMITS, RequestSender, type TimeLimits } from './s3/request-sender.js';
import { checkTarget } from './s3/startup-check.js';
import { S3Upload } from './s3/upload.js';

/** A clause about the URI, which the caller puts after the name of its feed or media store. */
const INVALID_URI_MESSAGE = 'it must be s3://bucket/key, with any credentials in the AWS_ settings';
/** Captures the bucket and the optional key. A URI with credentials does not match. */
const S3_URI = /^s3:\/\/([^/@]+)(?:\/(.*))?$/is;
/** Captures the MD5 in an ETag. The ETag of an object that was uploaded in parts is no checksum, and does not match. */
const MD5_ETAG = /^"?([\da-f]{32})"?$/;

/** Uploads files to Amazon S3 or to a compatible service. It handles the `s3://` URIs of feeds and of media stores. */
export class S3FeedStorage implements FeedStorage {
  private senderPromise: Promise<RequestSender> | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly limits: TimeLimits = DEFAULT_TIME_LIMITS,
  ) {}

  /** Creates the client. With a `uri`, it also checks that uploads to there can succeed, and stores nothing. */
  async open(uri?: string, kind?: 'file' | 'folder'): Promise<void> {
    const sender = await this.getSender();
    if (uri === undefined) return;
    const { Bucket, Key } = kind === 'file' ? parseObjectUri(uri) : parseUri(uri);
    await checkTarget(sender, this.crawler.logger, Bucket, Key);
  }

  /** Uploads the local `file` to `uri`. */
  async store(file: string, uri: string, options: StoreOptions = {}): Promise<void> {
    const { engine, logger } = this.crawler;
    const object = parseObjectUri(uri);
    const destination = { ...object, ContentType: contentTypeOf(object.Key, options.contentType) };
    const sender = await this.getSender();
    const handle = await open(file);

    // When the crawl is aborted, an upload that is under way gets a grace period and is then cancelled. An upload that
    // starts after the abort saves what the crawl has scraped, so it is not cancelled.
    const cancellation = new AbortController();
    let graceTimer: NodeJS.Timeout | undefined;
    const onAbort = (): void => {
      const failure = new S3Failure('the crawl was aborted during the upload', 'refused');
      graceTimer = setTimeout(() => cancellation.abort(failure), this.limits.abortMs);
    };
    engine.signal.addEventListener('abort', onAbort);
    try {
      await new S3Upload(sender, logger, handle, destination, cancellation.signal).run();
    } finally {
      engine.signal.removeEventListener('abort', onAbort);
      clearTimeout(graceTimer);
      await handle.close();
    }
  }

  /**
   * Returns the modification time and the checksum of the object at `uri`, or `undefined` if there is no such object.
   */
  async stat(uri: string): Promise<StoredFile | undefined> {
    const sender = await this.getSender();
    try {
      const { LastModified, ETag } = await sender.send(sender.connection.sdk.HeadObjectCommand, parseObjectUri(uri));
      return { modified: LastModified ?? new Date(0), checksum: MD5_ETAG.exec(ETag ?? '')?.[1] };
    } catch (error) {
      // S3 answers 403 for a missing object if the credentials may not list the bucket.
      if (error instanceof S3Failure && (error.status === 403 || error.status === 404)) return undefined;
      throw error;
    }
  }

  /** Returns the `RequestSender`, and creates it and its client on the first call. */
  private getSender(): Promise<RequestSender> {
    this.senderPromise ??= connect(this.crawler.settings).then((connection) => {
      this.crawler.signals.connect('engineStopped', () => connection.client.destroy());
      return new RequestSender(this.crawler, connection, this.limits);
    });
    return this.senderPromise;
  }
}

/** Splits a URI into its bucket and key. The key is empty for the root of a bucket. */
function parseUri(uri: string): { Bucket: string; Key: string } {
  const [, Bucket, Key = ''] = S3_URI.exec(uri) ?? [];
  if (!Bucket) throw new TscrapyError(INVALID_URI_MESSAGE);
  return { Bucket, Key };
}

/** Like `parseUri`, for a URI that must name an object. */
function parseObjectUri(uri: string): { Bucket: string; Key: string } {
  const object = parseUri(uri);
  if (object.Key === '') throw new TscrapyError(INVALID_URI_MESSAGE);
  return object;
}
