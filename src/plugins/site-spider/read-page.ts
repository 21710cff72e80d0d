import type { CrawlerContext } from '../../api/context.js';
import { toError } from '../../base/errors/errors.js';
import type { Response } from '../../http/response.js';
import { mediaType } from '../ledger/entries.js';
import { readHtmlContent } from './html-content.js';
import { emptyContent, toSingleLine, toIsoDate, type PageContent, type SitePage } from './page.js';
import { isPdf, readPdfContent } from './pdf-content.js';

/** Returns the item for an HTML page, a PDF, or a known page that is now gone. Any other response has no item. */
export async function readPage(crawler: CrawlerContext, response: Response): Promise<SitePage | undefined> {
  const { status, headers, meta } = response;
  // The request's URL is used, because the script of a rendered page may have set a URL that the server does not know.
  const { address } = response.request;
  // The ledger, the record of known pages, sets this for a page that existed in an earlier crawl and now answers 404 or
  // 410.
  if (meta.ledgerState === 'gone') return { url: address.bare, status, type: null, ...emptyContent(), gone: true };
  const type = pageTypeOf(response);
  if (!type) {
    crawler.stats.incValue('site/other_type_count');
    return undefined;
  }
  const content = type === 'application/pdf' ? await readPdf(crawler, response) : readHtmlContent(response);
  return {
    url: address.bare,
    status,
    type,
    ...content,
    language: content.language ?? toSingleLine(headers.get('Content-Language')?.split(',')[0]),
    // `meta.lastmod` is the page's date in the sitemap that lists it.
    lastModified: content.lastModified ?? toIsoDate(headers.get('Last-Modified')) ?? toIsoDate(meta.lastmod),
  };
}

/** Returns the media type of a response that is a page, and `undefined` for any other response. */
function pageTypeOf(response: Response): string | undefined {
  if (isPdf(response)) return 'application/pdf';
  if (response.type !== 'html') return undefined;
  return mediaType(response) === 'application/xhtml+xml' ? 'application/xhtml+xml' : 'text/html';
}

/** A PDF that is damaged or encrypted is still a page of the site, so it yields an item without content. */
async function readPdf({ logger, stats }: CrawlerContext, response: Response): Promise<PageContent> {
  try {
    return await readPdfContent(response);
  } catch (error) {
    stats.incValue('site/unread_pdf_count');
    logger.warn(`The item for ${response.address.bare} has no text, as it cannot be read: ${toError(error).message}`);
    return emptyContent();
  }
}
