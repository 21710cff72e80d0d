import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { extname, join } from 'node:path';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { printError } from '../../crawler/process/report.js';
import type { Response } from '../../http/response.js';

const OPENERS: Partial<Record<NodeJS.Platform, string>> = { darwin: 'open', win32: 'explorer' };
/** The system runs a file by its extension, so a site may choose only among these. */
const SAFE_EXTENSION = /^\.(?:pdf|png|jpe?g|gif|webp)$/i;

/** Saves a response as the crawler got it, opens that in the browser, and gives the file. */
export async function view(response: Response): Promise<string> {
  const { type, body, address } = response;
  const binary = SAFE_EXTENSION.exec(extname(address.pathname))?.[0] ?? '.bin';
  const extension = { html: '.html', xml: '.xml', json: '.json', text: '.txt', binary }[type];
  const file = join(await mkdtemp(join(tmpdir(), 'tscrapy-view-')), `page${extension}`);
  await writeFile(file, type === 'html' ? standalone(response) : body);

  const program = process.env.BROWSER || (OPENERS[process.platform] ?? 'xdg-open');
  const opener = spawn(program, [file], { stdio: 'ignore', detached: true });
  await once(opener, 'spawn').then(
    () => opener.unref(),
    (error: unknown) =>
      printError(
        new TscrapyError(
          `Cannot start a browser (${toError(error).message}). Name one in BROWSER, or open the file yourself.`,
        ),
        'warning',
      ),
  );
  return file;
}

/** The mark declares UTF-8 whatever the page says. Its scripts do not run, since a spider does not see what they make. */
function standalone({ base, text }: Response): string {
  const href = base.bare.replaceAll('&', '&amp;').replaceAll('"', '&quot;');
  const head = `<meta http-equiv="Content-Security-Policy" content="script-src 'none'"><base href="${href}">`;
  return `\ufeff${text.replace(/^\s*(?:<!doctype[^>]*>)?/i, (doctype) => doctype + head)}`;
}
