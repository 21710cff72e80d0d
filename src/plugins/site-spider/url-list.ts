import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import type { CrawlerContext } from '../../api/context.js';
import { errorCode, toError, UsageError } from '../../base/errors/errors.js';
import { describeLine, readUrlList, toWebUrl } from '../../base/text/url-list.js';
import { Response } from '../../http/response.js';
import { addressOf, type Address } from '../../http/url/url.js';
import { readFeedText } from '../../spiders/feed-text.js';

/** Parses a URL, or a domain without a scheme, as lists of sites often have. Returns `undefined` for other text. */
export function parseWebAddress(written: string): Address | undefined {
  const url = toWebUrl(written.trim());
  return url === undefined ? undefined : addressOf(url);
}

/** Reads the URLs in the file that `@FILE` names. The file may be gzipped, and may be in any `encoding`. */
export async function readUrlFile(crawler: CrawlerContext, path: string, encoding: string): Promise<Address[]> {
  try {
    const file = new Response(pathToFileURL(path), { body: await readFile(path) });
    const chunks = await readFeedText(crawler, file, { encoding });
    const { entries, title } = readUrlList([...chunks].join(''));
    if (entries.length === 0) throw new UsageError('it has no URL. Write one on each line.');
    // `title` has the lines above the first URL, other than a row of column names.
    for (const { text, number } of title) {
      crawler.logger.info(`Skipped line ${number} of ${path}, ${describeLine(text)}, as a title.`);
    }
    return entries.map(({ text }) => parseWebAddress(text)!);
  } catch (cause) {
    const problem = errorCode(cause) === 'ENOENT' ? 'there is no such file.' : toError(cause).message;
    throw new UsageError(`Cannot read the URLs of ${path}: ${problem}`, { cause });
  }
}
