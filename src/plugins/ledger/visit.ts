import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { contentOf, isGone, NO_CONTENT, pendingTag, withoutTags } from './entries.js';
import { PendingRecords } from './pending-records.js';
import type { Schedule } from './schedule.js';
import type { LedgerEntry } from './store/store.js';

/** `missing` is a page that is not there and was not before, and `detour` a redirect that is not for good. */
export type Verdict = 'new' | 'changed' | 'unchanged' | 'gone' | 'missing' | 'moved' | 'detour';

const FOR_GOOD: readonly unknown[] = [301, 308, 'meta refresh'];
/** The tag of content that was rendered while a part of its site was down. */
const PARTIAL = 'partial';

/** One try at a page, from its lease to its settle. */
export class Visit {
  /** There is none after an outage, which leaves the entry as it was. */
  verdict: Verdict | undefined;
  /** Something that the page gave was not stored, so it must not count as fetched. */
  spoiled = false;
  /** The requests that the page gave, for URLs that the ledger does not know. */
  readonly found = new Map<Request, LedgerEntry>();
  /** What the page said under its own URL: an item, or that it is gone. */
  said: 'item' | 'gone' | undefined;
  /** The page's records that are on their way to a batch target. */
  readonly pending = new PendingRecords();
  private learnt: Partial<LedgerEntry> = {};

  /** `before` is what the ledger had, or else a new entry, with the request as it is now. */
  constructor(
    readonly request: Request,
    readonly before: LedgerEntry,
    private readonly schedule: Schedule,
  ) {}

  /** Whether what the page gave before is now out of date. */
  get replaces(): boolean {
    return this.verdict !== 'unchanged' && this.verdict !== 'detour';
  }

  /** Lets the server answer that nothing has changed. */
  addConditions(): void {
    const { request, before } = this;
    const asksItself = request.headers.has('If-None-Match') || request.headers.has('If-Modified-Since');
    if (asksItself || !this.schedule.serves(before)) return;
    if (before.etag) request.headers.set('If-None-Match', before.etag);
    if (before.lastModified) request.headers.set('If-Modified-Since', before.lastModified);
    request.meta.ledgerConditions = Boolean(before.etag ?? before.lastModified);
  }

  answered(response: Response): void {
    const { before, request, schedule } = this;
    const { status } = response;
    const wasThere = before.hash !== null;
    if (status === 304 && request.meta.ledgerConditions) {
      this.conclude('unchanged', { etag: response.headers.get('ETag') ?? before.etag });
    } else if (status >= 200 && status < 300) {
      const content = contentOf(response);
      const same = content.hash === before.hash;
      const had = JSON.parse(withoutTags(before, schedule.tags.map(pendingTag)).tags) as string[];
      const outage = request.meta.renderGaps?.find((gap) => gap.outage);
      if (outage && !same && schedule.serves(before) && !had.includes(PARTIAL)) {
        const problem = `it needs ${outage.url}: ${outage.problem}. What it gave before stays. RECRAWL_FORCE takes it as it is`;
        throw new DownloadError(request, problem, { code: 'RENDER_INCOMPLETE' });
      }
      const tags = JSON.stringify([...new Set([...(same ? had : outage ? [PARTIAL] : []), ...schedule.tags])]);
      const verdict = same && schedule.serves(before) ? 'unchanged' : wasThere ? 'changed' : 'new';
      this.conclude(verdict, { ...content, status, tags });
    } else if (wasThere ? isGone(status) : status >= 400 && status < 500 && status !== 408 && status !== 429) {
      this.conclude(wasThere ? 'gone' : 'missing', { ...NO_CONTENT, status });
    }
  }

  /** A page that is down may send visitors to a notice or a login, so only a redirect for good ends its content. */
  redirected(reason: number | string | undefined): void {
    const status = typeof reason === 'number' ? reason : 301;
    if (FOR_GOOD.includes(reason)) this.conclude('moved', { ...NO_CONTENT, status });
    else this.conclude('detour', this.before.hash === null ? { status } : {});
  }

  gave(url: string | undefined, gone: boolean): void {
    if (url !== undefined && canonicalizeUrl(url) === canonicalizeUrl(this.before.url)) {
      this.said = gone ? 'gone' : 'item';
    }
  }

  /** The entry to store. */
  get after(): LedgerEntry {
    const { before, request, schedule } = this;
    const now = Date.now();
    const entry = { ...before, ...this.learnt };
    return {
      ...entry,
      fetchedAt: now,
      changedAt: entry.hash === before.hash && entry.status === before.status ? before.changedAt : now,
      nextFetch: schedule.nextFetch(before.url, now),
      lastmod: request.meta.lastmod || before.lastmod,
      hasItem: this.replaces ? (this.said === 'item' ? 1 : 0) : before.hasItem,
    };
  }

  private conclude(verdict: Verdict, learnt: Partial<LedgerEntry>): void {
    this.verdict = verdict;
    this.learnt = learnt;
  }
}
