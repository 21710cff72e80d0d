import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { contentOf, isGone, NO_CONTENT, pendingTag, withoutTags } from './entries.js';
import { PendingRecords } from './pending-records.js';
import type { RecrawlSchedule } from './schedule.js';
import type { LedgerEntry } from './store/store.js';

/**
 * How a page compares with its entry in the ledger, the record of known pages. The values appear in the stats, as
 * `ledger/<outcome>`. A page is `gone` if it existed before and now answers 404 or 410. It is `missing` if it did not
 * exist before and answers with a lasting 4xx status. `moved` is a permanent redirect, and `detour` a temporary one.
 */
export type VisitOutcome = 'new' | 'changed' | 'unchanged' | 'gone' | 'missing' | 'moved' | 'detour';

const PERMANENT_REDIRECTS: readonly unknown[] = [301, 308, 'meta refresh'];
/** The tag of content that was rendered while a resource that the page needs was down. */
const PARTIAL_TAG = 'partial';

/**
 * One attempt at a page, from its download until all its output is stored. It collects what the page's next ledger
 * entry needs.
 *
 * `LedgerMiddleware` creates it before the download, reports the response and the items to it, and finally stores
 * `updatedEntry()`. In an entry, `hash` is that of the body, and is `null` if the page does not exist or was never
 * fetched. `tags` names the outputs, such as the search index, that have received that content. An entry is fully
 * processed if it has every tag that this crawl needs.
 */
export class Visit {
  /** Stays `undefined` after a failure that may be temporary, which leaves the entry as it was. */
  outcome: VisitOutcome | undefined;
  /** Some of the page's output was not stored, so the page must not count as fetched. */
  isIncomplete = false;
  /** The page's requests for URLs that the ledger does not know yet, each with its new entry. */
  readonly newLinks = new Map<Request, LedgerEntry>();
  /** What the page has produced under its own URL: an ordinary item, or one with `gone: true`. */
  ownItem: 'item' | 'gone' | undefined;
  /** Counts the page's items and removals that wait on disk for an exporter to send them to its server. */
  readonly pendingRecords = new PendingRecords();
  private entryChanges: Partial<LedgerEntry> = {};

  constructor(
    readonly request: Request,
    /** The entry that the ledger had, or else a new one. Its field `request` is that of this attempt. */
    readonly before: LedgerEntry,
    private readonly schedule: RecrawlSchedule,
  ) {}

  /** Whether the items that the page produced in earlier crawls are now out of date. */
  get replacesOldItems(): boolean {
    return this.outcome !== 'unchanged' && this.outcome !== 'detour';
  }

  markIncomplete(): void {
    this.isIncomplete = true;
  }

  /**
   * Lets the server answer with 304, unless the request has its own conditions or the crawl needs the content anyway.
   */
  addConditionalHeaders(): void {
    const { request, before } = this;
    const hasOwnConditions = request.headers.has('If-None-Match') || request.headers.has('If-Modified-Since');
    if (hasOwnConditions || !this.schedule.isFullyProcessed(before)) return;
    if (before.etag) request.headers.set('If-None-Match', before.etag);
    if (before.lastModified) request.headers.set('If-Modified-Since', before.lastModified);
    request.meta.ledgerConditions = Boolean(before.etag ?? before.lastModified);
  }

  /** Decides the outcome from the page's response. */
  recordResponse(response: Response): void {
    const { before, request } = this;
    const { status } = response;
    const existedBefore = before.hash !== null;
    if (status === 304 && request.meta.ledgerConditions) {
      this.conclude('unchanged', { etag: response.headers.get('ETag') ?? before.etag });
    } else if (status >= 200 && status < 300) {
      this.recordContent(response);
    } else if (existedBefore && isGone(status)) {
      this.conclude('gone', { ...NO_CONTENT, status });
    } else if (!existedBefore && isLastingClientError(status)) {
      this.conclude('missing', { ...NO_CONTENT, status });
    }
  }

  /**
   * Decides the outcome if `next`, a request that was scheduled on this page's behalf, follows a redirect of the page.
   */
  recordIfRedirect(next: Request): void {
    const isRedirect = countRedirects(next) > countRedirects(this.request) && next.url !== this.request.url;
    if (this.outcome || !isRedirect) return;
    const reason = next.meta.redirectReasons?.at(-1);
    // A meta refresh has no status of its own, and is recorded as a 301.
    const status = typeof reason === 'number' ? reason : 301;
    // A site that is down may redirect to a notice or a login, so only a permanent redirect ends the page's content.
    if (PERMANENT_REDIRECTS.includes(reason)) this.conclude('moved', { ...NO_CONTENT, status });
    // A page that existed keeps its entry's content and status.
    else this.conclude('detour', this.before.hash === null ? { status } : {});
  }

  /** Notes an item that the page has produced, if `url` is the page's own. */
  recordItem(url: string | undefined, isGoneItem: boolean): void {
    if (url !== undefined && canonicalizeUrl(url) === canonicalizeUrl(this.before.url)) {
      this.ownItem = isGoneItem ? 'gone' : 'item';
    }
  }

  /** Returns the entry to store after this visit. */
  updatedEntry(): LedgerEntry {
    const { before, request, schedule } = this;
    const now = Date.now();
    const entry = { ...before, ...this.entryChanges };
    const isSameAsBefore = entry.hash === before.hash && entry.status === before.status;
    const hasItemNow = this.ownItem === 'item' ? 1 : 0;
    return {
      ...entry,
      fetchedAt: now,
      changedAt: isSameAsBefore ? before.changedAt : now,
      nextFetch: schedule.nextFetch(before.url, now),
      lastmod: request.meta.lastmod || before.lastmod,
      hasItem: this.replacesOldItems ? hasItemNow : before.hasItem,
    };
  }

  private recordContent(response: Response): void {
    const { before, request, schedule } = this;
    const content = contentOf(response);
    const isSameContent = content.hash === before.hash;
    const wasFullyProcessed = schedule.isFullyProcessed(before);
    // A pending tag says that an earlier crawl's items may not have arrived. This crawl sends them again.
    const oldTags = JSON.parse(withoutTags(before, schedule.tags.map(pendingTag)).tags) as string[];
    // `renderGaps` lists the resources that the browser could not load.
    const outage = request.meta.renderGaps?.find((gap) => gap.outage);
    // A page that was rendered completely before must not be replaced by one that lacks a resource.
    if (outage && !isSameContent && wasFullyProcessed && !oldTags.includes(PARTIAL_TAG)) {
      const problem = `it needs ${outage.url}: ${outage.problem}. What it gave before stays. RECRAWL_FORCE takes it as it is`;
      throw new DownloadError(request, problem, { code: 'RENDER_INCOMPLETE' });
    }

    const tagsOfNewContent = outage ? [PARTIAL_TAG] : [];
    const tags = new Set([...(isSameContent ? oldTags : tagsOfNewContent), ...schedule.tags]);
    const changes = { ...content, status: response.status, tags: JSON.stringify([...tags]) };
    if (isSameContent && wasFullyProcessed) this.conclude('unchanged', changes);
    else this.conclude(before.hash === null ? 'new' : 'changed', changes);
  }

  private conclude(outcome: VisitOutcome, entryChanges: Partial<LedgerEntry>): void {
    this.outcome = outcome;
    this.entryChanges = entryChanges;
  }
}

/** Whether a status is 4xx, other than a timeout or a rate limit. */
function isLastingClientError(status: number): boolean {
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

function countRedirects({ meta }: Request): number {
  return meta.redirectUrls?.length ?? 0;
}
