// `HOST_PAGE_LIMIT` is the most pages that a crawl takes from one host. Each queued request carries the id of its page,
// which its retries and redirects inherit. Just before the request is downloaded, the engine claims a place for that id
// among the host's pages. A second claim of the same id uses no further place, so a page counts once however often it
// is retried, and even if its process is killed between the claim and the commit.

/** Asks for a place among the pages of a host. */
export interface PageClaim {
  readonly host: string;
  /**
   * Identifies the page over all its retries and redirects. It is missing for a sitemap, which is no page: that claim
   * is granted while the host has a place left, and uses none.
   */
  readonly pageId?: string;
  /** The most pages that the host may have, which is at least 1. */
  readonly limit: number;
}

/** The answer to a claim. `last` grants the host's last place, and is the answer only to the claim that takes it. */
export type PageClaimResult = 'granted' | 'last' | 'refused';

/** The pages of each host, for a crawl that one process runs and that is not resumed. */
export class LocalPageCounts {
  private readonly pageIdsByHost = new Map<string, Set<string>>();

  claim({ host, pageId, limit }: PageClaim): PageClaimResult {
    const pageIds = this.pageIdsByHost.get(host) ?? new Set();
    if (pageId === undefined) return pageIds.size < limit ? 'granted' : 'refused';
    if (pageIds.has(pageId)) return 'granted';
    if (pageIds.size >= limit) return 'refused';
    pageIds.add(pageId);
    this.pageIdsByHost.set(host, pageIds);
    return pageIds.size === limit ? 'last' : 'granted';
  }
}
