import { hash } from 'node:crypto';
import type { CrawlerContext } from '../api/context.js';
import { describeFailure } from '../api/describe-failure.js';
import { SET_ASIDE, type FailedWork, type Failure } from '../api/failures.js';
import type { UnstorableOutput, Lease, Output, SeedLease } from '../api/scheduler/request-queue.js';
import { bindMethod } from '../api/spider.js';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { LruCache } from '../base/lru-cache.js';
import { fromStored, toStored, Unstorable } from '../base/storage/stored-value.js';
import { asClause } from '../base/text/wording.js';
import type { Request } from '../http/request.js';
import { redact } from '../http/url/url.js';
import type { Item } from '../items/item.js';
import { restoreRequest, storeRequest, type StoredRequest } from './stored-request.js';

/** Most links of a page are those of the pages before it, so a store is seldom asked about them. */
const KNOWN_FINGERPRINTS = 50_000;
const FORGET_MS = 10_000;

/** Turns the plain data of a stored request into text, and back. */
export interface TextCodec {
  stringify(stored: StoredRequest): string;
  parse(text: string): unknown;
}

/**
 * Seeds are committed as they come, and are run again from the first if their worker dies. The seen set then stops
 * most repeats. What it does not filter has a mark, which is the same if the same seed comes in the same place.
 */
interface Marked {
  readonly mark?: string;
}

export interface PackedRequest extends Marked {
  readonly host: string;
  /** 0 in the orders that ignore priority. */
  readonly priority: number;
  /** Milliseconds until it may be sent. */
  readonly delay: number;
  /** Left out if it skips the duplicate filter. */
  readonly fingerprint?: string;
  readonly data: string;
}

export interface PackedItem extends Marked {
  readonly item: string;
}

/** A request that is kept for a retry, and not queued. */
export interface PackedDeadLetter extends PackedRequest {
  /** A `Failure` as JSON. */
  readonly failure: string;
}

/** Output as a durable store keeps it. */
export interface Packed {
  readonly requests: PackedRequest[];
  /** What each of `requests` was made from. */
  readonly originals: Request[];
  readonly items: PackedItem[];
  readonly deadLetters: PackedDeadLetter[];
  readonly duplicates: Request[];
  readonly faults: UnstorableOutput[];
}

/** The method and URL of a stored request, or else why it has none. */
export function describeStored(data: string, codec: TextCodec): string {
  try {
    const { method = 'GET', url } = codec.parse(data) as StoredRequest;
    return `${String(method)} ${redact(url)}`;
  } catch (error) {
    return `An unreadable request (${toError(error).message})`;
  }
}

/** Describes a stored request that is set aside for `problem`, though the request may be unreadable. */
export function describeSetAside(data: string, codec: TextCodec, problem: string): Failure {
  try {
    return describeFailure(restoreRequest(codec.parse(data) as StoredRequest), SET_ASIDE, problem);
  } catch (error) {
    return describeFailure(undefined, SET_ASIDE, `the stored request is unreadable: ${asClause(error)}`);
  }
}

/** Turns output into text for a durable store, and that text back into requests and items. */
export class Serializer {
  /** Items are stored only for the sake of feeds. */
  readonly keepsItems: boolean;
  private known = new LruCache<string, true>(KNOWN_FINGERPRINTS);
  private forgotAt = 0;
  private readonly places = new WeakMap<SeedLease, Record<string, number>>();

  constructor(
    private readonly crawler: Pick<CrawlerContext, 'settings' | 'fingerprinter' | 'spider'>,
    /** The store, as a message names it. */
    private readonly store: string,
    private readonly codec: TextCodec = JSON,
  ) {
    this.keepsItems = Object.keys(crawler.settings.get('FEEDS')).length > 0;
  }

  pack({ requests, items, failures = [] }: Output, lease: Lease | SeedLease | null): Packed {
    const packed: Packed = { requests: [], originals: [], items: [], deadLetters: [], duplicates: [], faults: [] };
    for (const failed of failures) this.packDeadLetter(failed, lease, packed);
    for (const request of requests) this.packRequest(request, lease, packed);
    for (const item of this.keepsItems ? items : []) {
      try {
        const text = JSON.stringify(toStored(item, 'item', true));
        packed.items.push({ item: text, mark: this.mark(lease, 'item', text) });
      } catch (error) {
        packed.faults.push({ item, error: this.refusal('An item', error) });
      }
    }
    return packed;
  }

  /** The mark of a seed, and nothing for other output. */
  mark(lease: Lease | SeedLease | null, kind: string, content: string): string | undefined {
    if (lease?.request !== null) return undefined;
    const places = this.places.get(lease) ?? {};
    places[kind] = (places[kind] ?? 0) + 1;
    this.places.set(lease, places);
    return hash('sha1', `${kind} ${places[kind]} ${content}`);
  }

  /** Notes that the store's seen set holds these. */
  remember(requests: readonly PackedRequest[]): void {
    for (const { fingerprint } of requests) if (fingerprint !== undefined) this.known.set(fingerprint, true);
  }

  /** Forgets what it knows to be seen: `now`, or else if that is due, since an operator may clear a seen set in Redis. */
  forget({ now = false } = {}): void {
    if (!now && performance.now() < this.forgotAt + FORGET_MS) return;
    [this.known, this.forgotAt] = [new LruCache(KNOWN_FINGERPRINTS), performance.now()];
  }

  /** For a request that is known to be storable. */
  toText(request: Request): string {
    return this.codec.stringify(storeRequest(request, this.crawler.spider));
  }

  unpackRequest(data: string): Request {
    return restoreRequest(this.codec.parse(data) as StoredRequest);
  }

  /** Throws if this spider cannot handle the request, as when a callback has been renamed since. */
  unpackToRun(data: string): Request {
    const request = this.unpackRequest(data);
    for (const method of [request.callback, request.errback]) if (method) bindMethod(this.crawler.spider, method);
    return request;
  }

  /** Names a stored request for a message, though it may be unreadable. */
  describe(data: string): string {
    return describeStored(data, this.codec);
  }

  /** Describes a stored request that is being set aside. */
  describeSetAside(data: string, problem: string): Failure {
    return describeSetAside(data, this.codec, problem);
  }

  unpackItem(text: string): Item {
    return fromStored(JSON.parse(text)) as Item;
  }

  private packRequest(request: Request, lease: Lease | SeedLease | null, packed: Packed): void {
    const { fingerprinter, spider } = this.crawler;
    const fingerprint = request.dontFilter || request.isRepeat ? undefined : fingerprinter.fingerprint(request);
    if (fingerprint !== undefined && this.known.get(fingerprint)) return void packed.duplicates.push(request);
    try {
      // A middleware may have changed these since the request was made.
      for (const field of ['priority', 'notBefore'] as const) {
        if (!Number.isFinite(request[field])) throw new Unstorable(`its ${field} is ${request[field]}`);
      }
      const stored = storeRequest(request, spider);
      const isMarked = fingerprint === undefined && lease?.request === null;
      packed.requests.push({
        host: storedHost(request.slot),
        priority: this.priorityOf(request),
        delay: Math.max(Math.ceil(request.notBefore - Date.now()), 0),
        fingerprint: fingerprint?.toWellFormed(),
        mark: isMarked ? this.mark(lease, 'request', JSON.stringify({ ...stored, notBefore: 0 })) : undefined,
        data: this.codec.stringify(stored),
      });
      packed.originals.push(request);
    } catch (error) {
      packed.faults.push({ request, error: this.refusal(request.toString(), error) });
    }
  }

  private packDeadLetter({ failure, retry }: FailedWork, lease: Lease | SeedLease | null, packed: Packed): void {
    if (!retry) return;
    try {
      const data = this.toText(retry);
      packed.deadLetters.push({
        host: storedHost(retry.slot),
        priority: this.priorityOf(retry),
        delay: 0,
        mark: this.mark(lease, 'dead letter', data),
        data,
        failure: JSON.stringify(failure),
      });
    } catch (error) {
      packed.faults.push({ error: this.refusal(`The dead letter of ${failure.url}`, error) });
    }
  }

  private priorityOf(request: Request): number {
    return this.crawler.settings.get('SCHEDULER_QUEUE_CLASS') === 'priority' ? request.priority : 0;
  }

  private refusal(subject: string, cause: unknown): TscrapyError {
    const message = `${subject} cannot be stored in ${this.store}: ${asClause(cause)}.`;
    return new TscrapyError(message, cause instanceof Unstorable ? undefined : { cause });
  }
}

function storedHost(slot: string): string {
  return String(slot).toWellFormed().replaceAll('\0', '\ufffd');
}
