import { hash } from 'node:crypto';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import zlib from 'node:zlib';
import type { CrawlerContext } from '../../api/context.js';
import type { CacheEntry, CacheStorage } from '../../api/http-cache.js';
import type { Request } from '../../http/request.js';
import { redact } from '../../http/url/url.js';
import { ResponseStore, toResponse, type ResponseRecord } from './response-storage.js';

const gzip = promisify(zlib.gzip);
const gunzip = promisify(zlib.gunzip);

interface CacheRecord extends ResponseRecord, Omit<CacheEntry, 'response'> {
  readonly gzipped: boolean;
}

/** Keeps the HTTP cache under `HTTPCACHE_DIR`, in the format of recorded fixtures. Workers can share the folder. */
export class FilesystemCacheStorage implements CacheStorage {
  private readonly files: ResponseStore<CacheRecord>;

  constructor(private readonly crawler: CrawlerContext) {
    const name = encodeURIComponent(crawler.spider.name).replace(/^\./, '%2E');
    this.files = new ResponseStore(resolve(crawler.settings.get('HTTPCACHE_DIR'), name));
  }

  async retrieve(request: Request): Promise<CacheEntry | undefined> {
    const stored = await this.files.read(this.keyOf(request));
    if (!stored) return undefined;
    const { record } = stored;
    const body = record.gzipped ? await gunzip(stored.body) : stored.body;
    const { storedAt, variant, isPublic } = record;
    return { response: toResponse({ record, body }, request), storedAt, variant, isPublic };
  }

  async store(request: Request, { response, ...about }: CacheEntry): Promise<void> {
    const { status, headers, body } = response;
    const gzipped = this.crawler.settings.get('HTTPCACHE_GZIP');
    const record = { method: request.method, url: redact(request.url), status, headers: headers.toJSON() };
    await this.files.write(this.keyOf(request), {
      record: { ...record, ...about, gzipped },
      body: gzipped ? await gzip(body) : body,
    });
  }

  private keyOf(request: Request): string {
    const fingerprint = this.crawler.fingerprinter.fingerprint(request);
    // A user's fingerprinter may give any text, which must not become a path.
    const name = /^[\da-f]{16,128}$/.test(fingerprint) ? fingerprint : hash('sha1', fingerprint);
    return `${name.slice(0, 2)}/${name}`;
  }
}
