import type { Request } from '../../http/request.js';

declare module '../../http/meta.js' {
  interface RequestMeta {
    /**
     * Makes this request bypass the ledger, the record of known pages for recrawls: it is always sent, and its callback
     * always runs.
     */
    dontLedger?: boolean;
    /**
     * The page's `lastmod` in the sitemap that lists it, or `''` if it has none there. A new date makes a recrawl fetch
     * the page.
     */
    lastmod?: string;
    /** Set by tscrapy: how the page compares with what the ledger had. */
    ledgerState?: 'new' | 'changed' | 'gone';
    /** Set by tscrapy: the ledger tracks this request. */
    inLedger?: boolean;
    /** Set by tscrapy: the ledger has added the request's conditional headers. */
    ledgerConditions?: boolean;
  }
}

/** The optional members by which a spider controls its recrawls. */
export interface RecrawlOptions {
  /** Sends the 404 or 410 of a page that existed before to its callback, with `meta.ledgerState` set to `gone`. */
  readonly handleGone?: boolean;
  /**
   * Names for the ways in which the spider processes pages. A page counts as changed until it has been scraped with
   * each.
   */
  readonly ledgerTags?: readonly string[];
  /**
   * Receives each request that the ledger makes for a page that is due to be fetched again. Returns that request,
   * another, or `null` to skip the page.
   */
  revisit?(request: Request): Request | null;
}
