import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { escapeHighBytes } from '../../http/encoding/percent.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { closest } from '../../selectors/html/tree.js';
import { redirected } from '../redirection.js';

interface Refresh {
  readonly delay: number;
  readonly link: string;
}

/** Follows `<meta http-equiv="refresh">` and the Refresh header as redirects. Of several, the soonest counts. */
export class MetaRefreshMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('METAREFRESH_ENABLED')) throw new NotConfigured();
  }

  processResponse(request: Request, response: Response): Response | Request {
    if (request.meta.dontRedirect || request.method === 'HEAD') return response;
    let soonest: Refresh | undefined;
    for (const content of [...response.headers.getAll('Refresh').map(escapeHighBytes), ...this.tagsOf(response)]) {
      const refresh = parseRefresh(content);
      if (refresh && refresh.delay <= (soonest?.delay ?? Infinity)) soonest = refresh;
    }
    if (!soonest?.link || soonest.delay >= this.crawler.settings.get('METAREFRESH_MAXDELAY')) return response;
    const target = response.resolve(soonest.link);
    // A page that reloads itself, as news pages do, is the page that was asked for.
    if (!target?.isWeb || (target.bare === response.address.bare && request.method === 'GET')) return response;
    return redirected(this.crawler, request, target, { reason: 'meta refresh', asGet: true });
  }

  private tagsOf(response: Response): string[] {
    if (!response.mentions(/http-equiv\s*=[\s"']{0,9}refresh/i)) return [];
    const ignored = ['template', ...this.crawler.settings.get('METAREFRESH_IGNORE_TAGS')];
    return response
      .css('meta[http-equiv~="refresh" i][content]')
      .filter(({ node }) => typeof node !== 'string' && !closest(node, ({ name }) => ignored.includes(name)))
      .map(({ attrib }) => attrib.content!);
  }
}

/** A delay, and then a link that may come after `url=` and in quotes. */
function parseRefresh(content: string): Refresh | undefined {
  const [start, delay] = /^([\d.]+)(?:$|(?=[\s;,])\s*(?:[;,]\s*)?(?:url\s*=\s*)?)/i.exec(content.trim()) ?? [];
  if (start === undefined) return undefined;
  const rest = content.trim().slice(start.length);
  const quote = /^["']/.exec(rest)?.[0];
  const link = quote ? rest.slice(1, rest.lastIndexOf(quote) || undefined) : rest;
  return { delay: parseInt(`0${delay}`), link: link.trim() };
}
