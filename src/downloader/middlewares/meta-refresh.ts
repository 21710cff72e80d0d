import type { DownloaderMiddleware } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import { NotConfigured } from '../../core/errors.js';
import { escapeHighBytes } from '../../http/percent.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { closest } from '../../selectors/tree.js';
import { redirected } from '../redirection.js';

const REFRESH = /^\s*([\d.]+)(?:[\s;,]+(?:url\s*=\s*)?(?:"([^"]*)|'([^']*)|(.*)))?/is;

/** Follows `<meta http-equiv="refresh">` and the Refresh header as redirects. */
export class MetaRefreshMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('METAREFRESH_ENABLED')) throw new NotConfigured();
  }

  processResponse(request: Request, response: Response): Response | Request {
    if (request.meta.dontRedirect || request.method === 'HEAD') return response;
    const header = response.headers.get('Refresh');
    const [, delay, ...spellings] =
      REFRESH.exec(header === null ? this.tagOf(response) : escapeHighBytes(header)) ?? [];
    const link = spellings.join('').trim();
    if (link === '' || parseInt(`0${delay}`) >= this.crawler.settings.get('METAREFRESH_MAXDELAY')) return response;
    const target = response.resolve(link);
    // A page that reloads itself, as news pages do, is the page that was asked for.
    if (!target?.isWeb || (target.bare === response.address.bare && request.method === 'GET')) return response;
    return redirected(this.crawler, request, target, { reason: 'meta refresh', asGet: true });
  }

  private tagOf(response: Response): string {
    if (response.type !== 'html' || !/http-equiv\s*=[\s"']{0,9}refresh/i.test(response.text)) return '';
    const ignored = this.crawler.settings.get('METAREFRESH_IGNORE_TAGS');
    const tags = response.css('meta[http-equiv*="refresh" i][content]');
    const live = tags.find(
      ({ root }) => typeof root !== 'string' && !closest(root, ({ name }) => ignored.includes(name)),
    );
    return live?.attrib.content ?? '';
  }
}
