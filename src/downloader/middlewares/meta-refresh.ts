import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { escapeHighBytes } from '../../http/encoding/percent.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { closest } from '../../selectors/html/tree.js';
import { createRedirectRequest } from '../redirection.js';

interface Refresh {
  /** In seconds. */
  readonly delay: number;
  /** The URL as it is written. It is empty if the page only reloads itself. */
  readonly link: string;
}

/** The delay of a refresh, with the separator and the optional `url=` that follow it. */
const REFRESH_START = /^([\d.]+)(?:$|(?=[\s;,])\s*(?:[;,]\s*)?(?:url\s*=\s*)?)/i;

/** Follows `<meta http-equiv="refresh">` and the Refresh header as redirects. Of several, the shortest delay wins. */
export class MetaRefreshMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('METAREFRESH_ENABLED')) throw new NotConfigured();
  }

  processResponse(request: Request, response: Response): Response | Request {
    if (request.meta.dontRedirect || request.method === 'HEAD') return response;
    let soonest: Refresh | undefined;
    for (const content of [
      // Headers are read as Latin-1, so the non-ASCII bytes of a URL in one are percent-encoded as they are.
      ...response.headers.getAll('Refresh').map(escapeHighBytes),
      ...this.refreshTagContents(response),
    ]) {
      const refresh = parseRefresh(content);
      if (refresh && refresh.delay <= (soonest?.delay ?? Infinity)) soonest = refresh;
    }
    if (!soonest?.link || soonest.delay >= this.crawler.settings.get('METAREFRESH_MAXDELAY')) return response;
    const target = response.resolve(soonest.link);
    if (!target?.isWeb) return response;
    // A page that reloads itself, as news pages do, is already the page that was requested.
    const reloadsItself = target.bare === response.address.bare && request.method === 'GET';
    if (reloadsItself) return response;
    return createRedirectRequest(this.crawler, request, target, { reason: 'meta refresh', asGet: true });
  }

  private refreshTagContents(response: Response): string[] {
    // Searching the text first avoids parsing a page that has no such tag.
    if (!response.htmlMatches(/http-equiv\s*=[\s"']{0,9}refresh/i)) return [];
    // A browser does not act on a tag inside these elements.
    const ignoredAncestors = ['template', ...this.crawler.settings.get('METAREFRESH_IGNORE_TAGS')];
    return response
      .css('meta[http-equiv~="refresh" i][content]')
      .filter(({ node }) => typeof node !== 'string' && !closest(node, ({ name }) => ignoredAncestors.includes(name)))
      .map(({ attrib }) => attrib.content!);
  }
}

/** Parses a value such as `5; url='/next'`. The `url=` and the quotes are optional. */
function parseRefresh(content: string): Refresh | undefined {
  const [start, delay] = REFRESH_START.exec(content.trim()) ?? [];
  if (start === undefined) return undefined;
  const rest = content.trim().slice(start.length);
  const quote = /^["']/.exec(rest)?.[0];
  // A quote that is never closed runs to the end.
  const link = quote ? rest.slice(1, rest.lastIndexOf(quote) || undefined) : rest;
  // Browsers ignore the fraction of a delay. The leading zero makes `.5` parse as 0.
  return { delay: parseInt(`0${delay}`), link: link.trim() };
}
