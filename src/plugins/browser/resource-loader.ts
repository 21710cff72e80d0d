import type { CrawlerContext } from '../../api/context.js';
import type { CacheEntry } from '../../api/http-cache.js';
import { unlessAborted } from '../../base/async/abortable.js';
import { Rfc9111Policy } from '../../downloader/cache/rfc9111-policy.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** Downloads what pages ask for, and keeps their scripts and styles, so that a site sends those once and not per page. */
export class Resources {
  private readonly policy: Rfc9111Policy;
  private readonly opened: Promise<void>;
  /** The least recently used comes first. */
  private readonly kept = new Map<string, CacheEntry>();
  private size = 0;
  private readonly onWire = new Set<Request>();

  constructor(private readonly crawler: CrawlerContext) {
    this.policy = new Rfc9111Policy(crawler);
    this.opened = this.policy.open();
    crawler.signals.connect('requestReachedDownloader', (request) => void this.onWire.add(request));
    crawler.signals.connect('requestLeftDownloader', (request) => void this.onWire.delete(request));
  }

  /** Whether a request that is under way waits only by the crawl's choice: for a delay, a pause or a retry's turn. */
  isHeldUp({ slot }: Request): boolean {
    // Its host may be slow to answer another, such as the one for robots.txt, and that is not the crawl's doing.
    return ![...this.onWire].some((request) => request.slot === slot);
  }

  async fetch(request: Request, isAsset: boolean, signal: AbortSignal): Promise<Response> {
    const { engine, settings, stats } = this.crawler;
    const room = settings.get('BROWSER_CACHE_SIZE');
    const key = isAsset && room > 0 && !request.meta.dontCache && keyOf(request);
    if (key) await this.opened;
    const entry = key && this.kept.get(key);
    if (entry && this.policy.isFresh(request, entry)) {
      stats.incValue('browser/cache_hit_count');
      this.keep(key, entry, room);
      return entry.response;
    }
    const response = await unlessAborted(engine.download(request, { signal }), signal);
    if (
      key &&
      response.status === 200 &&
      !response.meta.dataLoss &&
      isForAll(response) &&
      this.policy.shouldStore(request, response)
    ) {
      const headers = new Headers(response.headers);
      headers.delete('Vary', 'Set-Cookie');
      this.keep(key, { response: response.replace({ headers }), storedAt: Date.now(), variant: '' }, room);
    }
    return response;
  }

  private keep(key: string, entry: CacheEntry, room: number): void {
    this.drop(key);
    if (sizeOf(entry) > room) return;
    this.kept.set(key, entry);
    this.size += sizeOf(entry);
    while (this.size > room) this.drop(this.kept.keys().next().value!);
  }

  private drop(key: string): void {
    const entry = this.kept.get(key);
    if (entry) this.size -= sizeOf(entry);
    this.kept.delete(key);
  }
}

/** A page gets nothing from here that its own session, way or rules would not have brought. */
function keyOf({ url, headers, meta }: Request): string {
  const rules = [
    meta.cookiejar,
    meta.dontMergeCookies,
    meta.proxy,
    meta.publicOnly,
    meta.dontObeyRobotstxt,
    meta.downloadMaxsize,
  ];
  return JSON.stringify([url, ...rules, ...['Origin', 'User-Agent', 'Authorization'].map((name) => headers.get(name))]);
}

/** It varies by nothing that the key leaves out. */
function isForAll({ headers }: Response): boolean {
  return headers.members('Vary').every((name) => ['accept-encoding', 'origin', 'user-agent'].includes(name));
}

/** The headers and the request take room too. */
const sizeOf = ({ response }: CacheEntry): number => response.body.length + 2048;
