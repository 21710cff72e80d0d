import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { errorCode } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';
import type { Response } from '../../http/response.js';
import { toSingleLine, type PageContent } from './page.js';

// Reading stops at these limits, so that one huge file does not hold up the crawl.
const MAX_PAGES = 2000;
const MAX_CHARACTERS = 1_000_000;
const MAX_TITLE_LENGTH = 200;

/** Whether the optional package unpdf is installed. This does not load it. */
export function canReadPdf(): boolean {
  try {
    return Boolean(createRequire(import.meta.url).resolve('unpdf'));
  } catch (error) {
    if (errorCode(error) === 'MODULE_NOT_FOUND') return false;
    throw error;
  }
}

/** Tests the body's first bytes, because servers often mislabel a PDF, or label an error page as a PDF. */
export const isPdf = ({ body }: Response): boolean => /^\s*%PDF-/.test(body.toString('latin1', 0, 1024));

/** Extracts a PDF's text and metadata. The top two levels of its bookmarks are used as its headings. */
export async function readPdfContent({ body }: Response): Promise<PageContent> {
  const unpdf = await importPeer('unpdf', 'Reading a PDF', () => import('unpdf'));
  // The library detaches the buffer that it is given, so it gets a copy. Its warnings are turned off, because it would
  // print them among the items on stdout.
  const pdf = await unpdf.getDocumentProxy(new Uint8Array(body), { verbosity: 0 });
  try {
    const info = (await pdf.getMetadata()).info as Record<string, unknown>;
    let text = '';
    const lastPage = Math.min(pdf.numPages, MAX_PAGES);
    for (let pageNumber = 1; pageNumber <= lastPage && text.length < MAX_CHARACTERS; pageNumber++) {
      const page = await pdf.getPage(pageNumber);
      const { items } = await page.getTextContent();
      for (const item of items) {
        if ('str' in item) text += item.hasEOL ? `${item.str}\n` : item.str;
      }
      text += '\n';
      await nextTurn();
    }
    const lines = text.split('\n').flatMap((line) => toSingleLine(line) ?? []);
    const bookmarks = ((await pdf.getOutline()) ?? []).flatMap((top) => [top, ...(top.items as (typeof top)[])]);
    return {
      title: toSingleLine(info.Title) ?? lines[0]?.slice(0, MAX_TITLE_LENGTH) ?? null,
      description: toSingleLine(info.Subject),
      language: toSingleLine(info.Language),
      headings: bookmarks.flatMap(({ title }) => toSingleLine(title) ?? []),
      text: lines.join('\n'),
      lastModified: parsePdfDate(info.ModDate),
    };
  } finally {
    await pdf.loadingTask.destroy();
  }
}

/** Converts a PDF date, such as `D:20240131120000+01'00'`, to ISO 8601. */
function parsePdfDate(written: unknown): string | null {
  const parts = /^(?:D:)?(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(?:([+-]\d\d)'?(\d\d)?)?/.exec(String(written));
  const [, year, month, day, hour = '00', minute = '00', second = '00', zone = '+00', zoneMinute = '00'] = parts ?? [];
  const time = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}:${zoneMinute}`);
  return parts && !Number.isNaN(time) ? new Date(time).toISOString() : null;
}
