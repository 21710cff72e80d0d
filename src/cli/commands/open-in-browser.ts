import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { extname, join } from 'node:path';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { printError } from '../../crawler/process/print-error.js';
import type { Response } from '../../http/response.js';

/** The program that opens a file in its default application. Other platforms have xdg-open. */
const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer' };
/** The system picks the application by the file's extension, so a site's URL may choose only among harmless ones. */
const SAFE_EXTENSION = /^\.(?:pdf|png|jpe?g|gif|webp)$/i;
const BYTE_ORDER_MARK = '\ufeff';

/** Saves a response to a temporary file, opens the file in the user's browser, and returns the file's path. */
export async function openInBrowser(response: Response): Promise<string> {
  const { type, body, address } = response;
  const binaryExtension = SAFE_EXTENSION.exec(extname(address.pathname))?.[0] ?? '.bin';
  const extension = { html: '.html', xml: '.xml', json: '.json', text: '.txt', binary: binaryExtension }[type];
  const folder = await mkdtemp(join(tmpdir(), 'tscrapy-view-'));
  const file = join(folder, `page${extension}`);
  await writeFile(file, type === 'html' ? toStandaloneHtml(response) : body);

  const program = process.env.BROWSER || (OPENERS[process.platform] ?? 'xdg-open');
  const opener = spawn(program, [file], { stdio: 'ignore', detached: true });
  try {
    await once(opener, 'spawn');
    opener.unref();
  } catch (error) {
    const message = `Cannot start a browser (${toError(error).message}). Name one in BROWSER, or open the file yourself.`;
    printError(new TscrapyError(message), 'warning');
  }
  return file;
}

/**
 * Returns a page's HTML in a form that works from a local file:
 * - A byte order mark declares UTF-8, whatever encoding the page names.
 * - A `<base>` makes relative links point to the site.
 * - Scripts are blocked, because a spider does not see what they create.
 */
function toStandaloneHtml({ base, text }: Response): string {
  const href = base.bare.replaceAll('&', '&amp;').replaceAll('"', '&quot;');
  const tags = `<meta http-equiv="Content-Security-Policy" content="script-src 'none'"><base href="${href}">`;
  // The tags go after the doctype if there is one, and otherwise at the start.
  return BYTE_ORDER_MARK + text.replace(/^\s*(?:<!doctype[^>]*>)?/i, (doctype) => doctype + tags);
}
