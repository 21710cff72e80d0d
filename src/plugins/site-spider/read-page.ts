import type { CrawlerContext } from '../../api/context.js';
import { toError } from '../../base/errors/errors.js';
import type { Response } from '../../http/response.js';
import { mediaType } from '../ledger/entries.js';
import { htmlContent } from './html-content.js';
import { noContent, oneLine, toIsoDate, type Content, type SitePage } from './page.js';
import { isPdf, pdfContent } from './pdf-content.js';

/** The item for a response that is HTML or PDF, or that says a page is gone. Any other has none. */
export async function readPage(crawler: CrawlerContext, response: Response): Promise<SitePage | undefined> {
  const { status, headers, meta } = response;
  // A script may have put an address in the bar that the server does not know.
  const { address } = response.request;
  if (meta.ledgerState === 'gone') return { url: address.bare, status, type: null, ...noContent(), gone: true };
  const type = isPdf(response) ? 'application/pdf' : response.type === 'html' && 'text/html';
  if (!type) return void crawler.stats.incValue('site/other_type_count');
  const content = type === 'text/html' ? htmlContent(response) : await readPdf(crawler, response);
  return {
    url: address.bare,
    status,
    type: type === 'text/html' && mediaType(response) === 'application/xhtml+xml' ? 'application/xhtml+xml' : type,
    ...content,
    language: content.language ?? oneLine(headers.get('Content-Language')?.split(',')[0]),
    lastModified: content.lastModified ?? toIsoDate(headers.get('Last-Modified')) ?? toIsoDate(meta.lastmod),
  };
}

/** A file that is damaged or locked is still a page of the site. */
async function readPdf({ logger, stats }: CrawlerContext, response: Response): Promise<Content> {
  try {
    return await pdfContent(response);
  } catch (error) {
    stats.incValue('site/unread_pdf_count');
    logger.warn(`The item for ${response.address.bare} has no text, as it cannot be read: ${toError(error).message}`);
    return noContent();
  }
}
