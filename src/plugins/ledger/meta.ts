import type { Request } from '../../http/request.js';

declare module '../../http/meta.js' {
  interface RequestMeta {
    /** Keep this request from the ledger: it is always sent, and its callback always runs. */
    dontLedger?: boolean;
    /** The page's `lastmod` in the sitemap that lists it, or `''` if it has none there. A newer one makes it due. */
    lastmod?: string;
    /** Set by tscrapy: how the page compares with what the ledger had. */
    ledgerState?: 'new' | 'changed' | 'gone';
    /** Set by tscrapy: the ledger has let the request into the queue. */
    inLedger?: boolean;
    /** Set by tscrapy: the request's conditional headers are the ledger's. */
    ledgerConditions?: boolean;
  }
}

/** The members through which any spider may steer its recrawls. */
export interface RecrawlOptions {
  /** Send the 404 or 410 of a page that was there to its callback, with `meta.ledgerState` set to `gone`. */
  readonly handleGone?: boolean;
  /** What the spider makes of pages. A page counts as changed until it has been through a crawl with each tag. */
  readonly ledgerTags?: readonly string[];
  /** Gets each request for a due page that the ledger is about to make. Returns it, another, or `null` to skip it. */
  revisit?(request: Request): Request | null;
}
