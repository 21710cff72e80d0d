import { open } from 'node:fs/promises';
import type { FeedStorage, StoredFile, StoreOptions } from '../api/components.js';
import type { CrawlerContext } from '../api/context.js';
import { TscrapyError } from '../base/errors/errors.js';
import { connect } from './s3/connection.js';
import { contentTypeOf } from './s3/content-type.js';
import { S3Failure } from './s3/failure.js';
import { RequestSender, TIME_LIMITS, type TimeLimits } from './s3/request-sender.js';
import { checkTarget } from './s3/startup-check.js';
import { Upload } from './s3/upload.js';

const BAD_URI = 'it must be s3://bucket/key, with any credentials in the AWS_ settings';

/** Stores files in S3, or in a store that is compatible with it. */
export class S3FeedStorage implements FeedStorage {
  private connecting: Promise<RequestSender> | undefined;

  constructor(
    private readonly crawler: CrawlerContext,
    private readonly limits: TimeLimits = TIME_LIMITS,
  ) {}

  async open(uri?: string, kind?: 'file' | 'folder'): Promise<void> {
    const sender = await this.sender();
    if (uri === undefined) return;
    const { Bucket, Key } = kind === 'file' ? objectOf(uri) : parseUri(uri);
    await checkTarget(sender, this.crawler.logger, Bucket, Key);
  }

  async store(file: string, uri: string, options: StoreOptions = {}): Promise<void> {
    const { engine, logger } = this.crawler;
    const object = objectOf(uri);
    const destination = { ...object, ContentType: contentTypeOf(object.Key, options.contentType) };
    const sender = await this.sender();
    const handle = await open(file);

    // An abort cancels an upload that is under way. One that starts later saves what the crawl has gathered, and runs on.
    const cancel = new AbortController();
    let graceTimer: NodeJS.Timeout | undefined;
    const onAbort = (): void => {
      const failure = new S3Failure('the crawl was aborted during the upload', 'refused');
      graceTimer = setTimeout(() => cancel.abort(failure), this.limits.abortMs);
    };
    engine.signal.addEventListener('abort', onAbort);
    try {
      await new Upload(sender, logger, handle, destination, cancel.signal).run();
    } finally {
      engine.signal.removeEventListener('abort', onAbort);
      clearTimeout(graceTimer);
      await handle.close();
    }
  }

  async stat(uri: string): Promise<StoredFile | undefined> {
    const sender = await this.sender();
    try {
      const { LastModified, ETag } = await sender.send(sender.connection.sdk.HeadObjectCommand, objectOf(uri));
      // The tag of a file that went up in parts is no checksum.
      return { modified: LastModified ?? new Date(0), checksum: /^"?([\da-f]{32})"?$/.exec(ETag ?? '')?.[1] };
    } catch (error) {
      // Whoever may not list a bucket gets a 403 for what it does not hold.
      if (error instanceof S3Failure && (error.status === 403 || error.status === 404)) return undefined;
      throw error;
    }
  }

  private sender(): Promise<RequestSender> {
    this.connecting ??= connect(this.crawler.settings).then((connection) => {
      this.crawler.signals.connect('engineStopped', () => connection.client.destroy());
      return new RequestSender(this.crawler, connection, this.limits);
    });
    return this.connecting;
  }
}

/** The key is empty for the root of a bucket. */
function parseUri(uri: string): { Bucket: string; Key: string } {
  const [, Bucket, Key = ''] = /^s3:\/\/([^/@]+)(?:\/(.*))?$/is.exec(uri) ?? [];
  if (!Bucket) throw new TscrapyError(BAD_URI);
  return { Bucket, Key };
}

function objectOf(uri: string): { Bucket: string; Key: string } {
  const object = parseUri(uri);
  if (object.Key === '') throw new TscrapyError(BAD_URI);
  return object;
}
