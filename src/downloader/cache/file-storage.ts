import { hash } from 'node:crypto';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import type { CrawlerContext } from '../../api/context.js';
import type { CacheEntry, CacheStorage } from '../../api/http-cache.js';
import type { Request } from '../../http/request.js';
import { redact } from '../../http/url/url.js';
import { ResponseFolder, toResponse, type ResponseRecord } from './response-storage.js';

const gzip = promisify(zlib.gzip);
const gunzip = promisify(zlib.gunzip);

/** The first line of a cached response's file, which is JSON. The body follows it. Its keys are a stored format. */
interface CacheRecord extends ResponseRecord, Omit<CacheEntry, 'response'> {
  readonly gzipped: boolean;
}

/**
 * Stores the HTTP cache under `HTTPCACHE_DIR`, with one file for each response (see `ResponseFolder`). Workers can
 * share the folder.
 */
export class FilesystemCacheStorage implements CacheStorage {
  private readonly responseFiles: ResponseFolder<CacheRecord>;

  constructor(private readonly crawler: CrawlerContext) {
    // The spider's name is escaped, so that even `..` names a folder inside HTTPCACHE_DIR.
    const name = encodeURIComponent(crawler.spider.name).replace(/^\./, '%2E');
    this.responseFiles = new ResponseFolder(resolve(crawler.settings.get('HTTPCACHE_DIR'), name));
  }

  async retrieve(request: Request): Promise<CacheEntry | undefined> {
    const stored = await this.responseFiles.read(this.keyOf(request));
    if (!stored) return undefined;
    const { record } = stored;
    const body = record.gzipped ? await gunzip(stored.body) : stored.body;
    const { storedAt, variant, isPublic } = record;
    return { response: toResponse({ record, body }, request), storedAt, variant, isPublic };
  }

  async store(request: Request, { response, ...metadata }: CacheEntry): Promise<void> {
    const { status, headers, body } = response;
    const gzipped = this.crawler.settings.get('HTTPCACHE_GZIP');
    const record = { method: request.method, url: redact(request.url), status, headers: headers.toJSON() };
    await this.responseFiles.write(this.keyOf(request), {
      record: { ...record, ...metadata, gzipped },
      body: gzipped ? await gzip(body) : body,
    });
  }

  /** Returns the entry's path in the cache. The first two digits name a subfolder, which keeps each folder small. */
  private keyOf(request: Request): string {
    const fingerprint = this.crawler.fingerprinter.fingerprint(request);
    // A user's fingerprinter may return any text, which must not be used as a path.
    const name = /^[\da-f]{16,128}$/.test(fingerprint) ? fingerprint : hash('sha1', fingerprint);
    return `${name.slice(0, 2)}/${name}`;
  }
}
