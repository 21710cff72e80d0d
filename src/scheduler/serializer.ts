import { hash } from 'node:crypto';
import type { CrawlerContext } from '../api/context.js';
import { describeFailure } from '../api/describe-failure.js';
import { UNRUNNABLE_CAUSE, type FailedWork, type Failure } from '../api/failures.js';
import { isDeferredItem } from '../api/scheduler/deferred-item.js';
import type { UnstorableOutput, Lease, Output, SeedLease } from '../api/scheduler/request-queue.js';
import { bindMethod } from '../api/spider.js';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { LruCache } from '../base/lru-cache.js';
import { fromStored, toStored, Unstorable } from '../base/storage/stored-value.js';
import { asClause } from '../base/text/wording.js';
import type { Request } from '../http/request.js';
import { recheckOf } from '../http/session-meta.js';
import { redact } from '../http/url/url.js';
import type { Item } from '../items/item.js';
import { restoreRequest, storeRequest, type StoredRequest } from './stored-request.js';

/** Most links of a page were on earlier pages too, so a cache of this size answers most duplicate checks. */
const SEEN_CACHE_SIZE = 50_000;
const SEEN_CACHE_LIFETIME_MS = 10_000;

/** Turns the plain data of a stored request into text, and back. */
export interface TextCodec {
  stringify(stored: StoredRequest): string;
  parse(text: string): unknown;
}

// The records below are stored as they are, in the job directory and in Redis, so their field names must not change.

interface SeedMarked {
  /**
   * Identifies an output of the start requests that has no fingerprint. Start requests are committed as they are
   * produced, and are run again from the first if their worker dies. The duplicate filter then drops most repeats, and
   * the store drops the rest by this mark, which is the same when the same output is produced at the same position.
   */
  readonly mark?: string;
}

/** A request as a crawl store (the job directory or Redis) receives it. */
export interface RequestRecord extends SeedMarked {
  readonly host: string;
  /** 0 if `SCHEDULER_QUEUE_CLASS` is an order that ignores priority. */
  readonly priority: number;
  /** Milliseconds until the request may be sent. */
  readonly delay: number;
  /** Missing if the request bypasses the duplicate filter. */
  readonly fingerprint?: string;
  /** The serialized request. */
  readonly data: string;
  /** The serialized request to queue in place of `data` if that is a duplicate. See `recheckOf`. */
  readonly recheck?: string;
}

/** An item for the feeds, as JSON. */
export interface ItemRecord extends SeedMarked {
  readonly item: string;
}

/** A request that is kept for a retry, and not queued. */
export interface DeadLetterRecord extends RequestRecord {
  /** A `Failure` as JSON. */
  readonly failure: string;
}

/** What one request has produced, in the form that the job directory and Redis keep. */
export interface SerializedOutput {
  readonly requests: RequestRecord[];
  /** The request from which each of `requests` was made, at the same index. */
  readonly originals: Request[];
  readonly items: ItemRecord[];
  readonly deadLetters: DeadLetterRecord[];
  /** The requests that the cache of the seen set has already shown to be duplicates. */
  readonly duplicates: Request[];
  /** The requests and items that could not be serialized. */
  readonly faults: UnstorableOutput[];
}

/** Returns the method and URL of a serialized request for a message, or says why the request is unreadable. */
export function describeStored(data: string, codec: TextCodec): string {
  try {
    const { method = 'GET', url } = codec.parse(data) as StoredRequest;
    return `${String(method)} ${redact(url)}`;
  } catch (error) {
    return `An unreadable request (${toError(error).message})`;
  }
}

/**
 * Returns the failure to record for a serialized request that cannot be run because of `problem`, even if the request
 * is unreadable.
 */
export function describeUnrunnable(data: string, codec: TextCodec, problem: string): Failure {
  try {
    return describeFailure(restoreRequest(codec.parse(data) as StoredRequest), UNRUNNABLE_CAUSE, problem);
  } catch (error) {
    return describeFailure(undefined, UNRUNNABLE_CAUSE, `the stored request is unreadable: ${asClause(error)}`);
  }
}

/**
 * Serializes requests and items for a crawl store or for another process, and deserializes them. It also caches a part
 * of the store's seen set (the fingerprints of the duplicate filter), so that most duplicates are dropped without being
 * serialized.
 *
 * A lease is a request that the engine is working on. The seed lease has no request: its output is the start requests.
 */
export class Serializer {
  /** Whether the crawl has feeds. Items are stored only for feeds to write, so without any they are left out. */
  readonly keepsItems: boolean;
  private seenCache = new LruCache<string, true>(SEEN_CACHE_SIZE);
  private seenCacheClearedAt = 0;
  /** How many outputs of each kind have been marked under each seed lease. */
  private readonly markCounts = new WeakMap<SeedLease, Record<string, number>>();

  constructor(
    private readonly crawler: Pick<CrawlerContext, 'settings' | 'fingerprinter' | 'spider'>,
    /** The name of the store in error messages. */
    private readonly storeName: string,
    private readonly codec: TextCodec = JSON,
  ) {
    this.keepsItems = Object.keys(crawler.settings.get('FEEDS')).length > 0;
  }

  /** Serializes the output of `lease`, or output that belongs to no lease. What cannot be stored goes into `faults`. */
  serializeOutput({ requests, items, failures = [] }: Output, lease: Lease | SeedLease | null): SerializedOutput {
    const serialized: SerializedOutput = {
      requests: [],
      originals: [],
      items: [],
      deadLetters: [],
      duplicates: [],
      faults: [],
    };
    for (const failed of failures) this.addDeadLetter(failed, lease, serialized);
    for (const request of requests) this.addRequest(request, lease, serialized);
    if (this.keepsItems) {
      for (const item of items) this.addItem(item, lease, serialized);
    }
    return serialized;
  }

  /**
   * Returns the `mark` (see `SeedMarked`) for the next output of this kind under a seed lease, and `undefined` under
   * any other lease.
   */
  seedMarkFor(lease: Lease | SeedLease | null, kind: string, content: string): string | undefined {
    const isSeedLease = lease?.request === null;
    if (!isSeedLease) return undefined;
    const counts = this.markCounts.get(lease) ?? {};
    counts[kind] = (counts[kind] ?? 0) + 1;
    this.markCounts.set(lease, counts);
    return hash('sha1', `${kind} ${counts[kind]} ${content}`);
  }

  /** Records in the cache that the store's seen set contains these requests. */
  cacheAsSeen(requests: readonly RequestRecord[]): void {
    for (const { fingerprint } of requests) {
      if (fingerprint !== undefined) this.seenCache.set(fingerprint, true);
    }
  }

  /**
   * Clears the cache of the seen set if it has expired, or at once if `now` is set.
   * The cache must expire because an operator may clear a seen set in Redis.
   */
  expireSeenCache({ now = false } = {}): void {
    const hasExpired = performance.now() >= this.seenCacheClearedAt + SEEN_CACHE_LIFETIME_MS;
    if (!now && !hasExpired) return;
    this.seenCache = new LruCache(SEEN_CACHE_SIZE);
    this.seenCacheClearedAt = performance.now();
  }

  /** Serializes one request. Throws if the request cannot be stored. */
  serializeRequest(request: Request): string {
    return this.codec.stringify(storeRequest(request, this.crawler.spider));
  }

  deserializeRequest(data: string): Request {
    return restoreRequest(this.codec.parse(data) as StoredRequest);
  }

  /** Deserializes a request, and throws if this spider cannot run it, as when its callback has been renamed since. */
  deserializeRunnable(data: string): Request {
    const request = this.deserializeRequest(data);
    // A deferred item waits in the queue for later processing, wrapped in a request that is never downloaded. Its
    // callback is only a marker, and no method of the spider.
    if (isDeferredItem(request)) return request;
    // `bindMethod` is called only because it throws if the spider has no such method.
    if (request.callback) bindMethod(this.crawler.spider, request.callback);
    if (request.errback) bindMethod(this.crawler.spider, request.errback);
    return request;
  }

  /** Names a serialized request for a message, even if the request is unreadable. */
  describe(data: string): string {
    return describeStored(data, this.codec);
  }

  /** Returns the failure to record for a serialized request that cannot be run because of `problem`. */
  describeUnrunnable(data: string, problem: string): Failure {
    return describeUnrunnable(data, this.codec, problem);
  }

  deserializeItem(text: string): Item {
    return fromStored(JSON.parse(text)) as Item;
  }

  private addItem(item: Item, lease: Lease | SeedLease | null, serialized: SerializedOutput): void {
    try {
      // `true` selects the lenient conversion, which turns an instance of an unknown class into plain data.
      const text = JSON.stringify(toStored(item, 'item', true));
      serialized.items.push({ item: text, mark: this.seedMarkFor(lease, 'item', text) });
    } catch (error) {
      serialized.faults.push({ item, error: this.unstorableError('An item', error) });
    }
  }

  private addRequest(request: Request, lease: Lease | SeedLease | null, serialized: SerializedOutput): void {
    const { fingerprinter, spider } = this.crawler;
    // A repeat, such as a retry, has the fingerprint of a request that is already in the seen set.
    const bypassesFilter = request.dontFilter || request.isRepeat;
    const fingerprint = bypassesFilter ? undefined : fingerprinter.fingerprint(request);
    const recheck = bypassesFilter ? undefined : recheckOf(request);
    if (fingerprint !== undefined && !recheck && this.seenCache.get(fingerprint)) {
      serialized.duplicates.push(request);
      return;
    }
    try {
      // The constructor has checked these fields, but a middleware may have changed them since.
      for (const field of ['priority', 'notBefore'] as const) {
        if (!Number.isFinite(request[field])) throw new Unstorable(`its ${field} is ${request[field]}`);
      }
      const stored = storeRequest(request, spider);
      const needsMark = fingerprint === undefined && lease?.request === null;
      serialized.requests.push({
        host: toStorableHost(request.slot),
        priority: this.priorityOf(request),
        delay: Math.max(Math.ceil(request.notBefore - Date.now()), 0),
        fingerprint: fingerprint?.toWellFormed(),
        mark: needsMark ? this.seedMarkFor(lease, 'request', repeatableTextOf(stored)) : undefined,
        data: this.codec.stringify(stored),
        recheck: recheck && this.serializeRequest(recheck),
      });
      serialized.originals.push(request);
    } catch (error) {
      serialized.faults.push({ request, error: this.unstorableError(request.toString(), error) });
    }
  }

  private addDeadLetter(
    { failure, retry }: FailedWork,
    lease: Lease | SeedLease | null,
    serialized: SerializedOutput,
  ): void {
    // A failure without a request that could repeat the work is not kept.
    if (!retry) return;
    try {
      const data = this.serializeRequest(retry);
      serialized.deadLetters.push({
        host: toStorableHost(retry.slot),
        priority: this.priorityOf(retry),
        delay: 0,
        mark: this.seedMarkFor(lease, 'dead letter', data),
        data,
        failure: JSON.stringify(failure),
      });
    } catch (error) {
      serialized.faults.push({ error: this.unstorableError(`The dead letter of ${failure.url}`, error) });
    }
  }

  private priorityOf(request: Request): number {
    return this.crawler.settings.get('SCHEDULER_QUEUE_CLASS') === 'priority' ? request.priority : 0;
  }

  private unstorableError(subject: string, cause: unknown): TscrapyError {
    const message = `${subject} cannot be stored in ${this.storeName}: ${asClause(cause)}.`;
    return new TscrapyError(message, cause instanceof Unstorable ? undefined : { cause });
  }
}

/** Returns a stored request as text, without the time and the id that would differ if the start requests ran again. */
function repeatableTextOf(stored: StoredRequest): string {
  return JSON.stringify({ ...stored, meta: { ...(stored.meta as object), pageLimitId: undefined }, notBefore: 0 });
}

/** Replaces NUL and lone surrogates, which the stores cannot keep in text. */
function toStorableHost(slot: string): string {
  return String(slot).toWellFormed().replaceAll('\0', '\ufffd');
}
