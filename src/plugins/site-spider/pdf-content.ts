import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { errorCode } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';
import type { Response } from '../../http/response.js';
import { oneLine, type Content } from './page.js';

/** Reading stops at these, so that one huge file does not hold up the crawl. */
const MOST = { pages: 2000, characters: 1_000_000 };

/** Whether unpdf is installed. It is not loaded to find out. */
export function canReadPdf(): boolean {
  try {
    return Boolean(createRequire(import.meta.url).resolve('unpdf'));
  } catch (error) {
    if (errorCode(error) === 'MODULE_NOT_FOUND') return false;
    throw error;
  }
}

/** By its bytes, since servers often call a PDF something else, and an error page a PDF. */
export const isPdf = ({ body }: Response): boolean => /^\s*%PDF-/.test(body.toString('latin1', 0, 1024));

/** Reads a PDF's text, and what it says of itself. Its bookmarks are its headings. */
export async function pdfContent({ body }: Response): Promise<Content> {
  const unpdf = await importPeer('unpdf', 'Reading a PDF', () => import('unpdf'));
  // It takes the bytes away from whoever gave them, and would print its warnings among the items on stdout.
  const pdf = await unpdf.getDocumentProxy(new Uint8Array(body), { verbosity: 0 });
  try {
    const info = (await pdf.getMetadata()).info as Record<string, unknown>;
    let text = '';
    for (let number = 1; number <= Math.min(pdf.numPages, MOST.pages) && text.length < MOST.characters; number++) {
      const { items } = await (await pdf.getPage(number)).getTextContent();
      text += `${items.map((item) => ('str' in item ? item.str + (item.hasEOL ? '\n' : '') : '')).join('')}\n`;
      await nextTurn();
    }
    const lines = text.split('\n').flatMap((line) => oneLine(line) ?? []);
    const bookmarks = ((await pdf.getOutline()) ?? []).flatMap((top) => [top, ...(top.items as (typeof top)[])]);
    return {
      title: oneLine(info.Title) ?? lines[0]?.slice(0, 200) ?? null,
      description: oneLine(info.Subject),
      language: oneLine(info.Language),
      headings: bookmarks.flatMap(({ title }) => oneLine(title) ?? []),
      text: lines.join('\n'),
      lastModified: pdfDate(info.ModDate),
    };
  } finally {
    await pdf.loadingTask.destroy();
  }
}

/** A PDF writes a date as `D:20240131120000+01'00'`. */
function pdfDate(written: unknown): string | null {
  const parts = /^(?:D:)?(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(?:([+-]\d\d)'?(\d\d)?)?/.exec(String(written));
  const [, year, month, day, hour = '00', minute = '00', second = '00', zone = '+00', zoneMinute = '00'] = parts ?? [];
  const time = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${zone}:${zoneMinute}`);
  return parts && !Number.isNaN(time) ? new Date(time).toISOString() : null;
}
