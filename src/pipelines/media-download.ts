import { stat, writeFile } from 'node:fs/promises';
import type { CrawlerContext } from '../api/context.js';
import { TscrapyError } from '../base/errors/errors.js';
import { HttpError } from '../http/errors.js';
import type { ItemPage } from '../http/item-page.js';
import type { RequestMeta } from '../http/meta.js';
import type { Request } from '../http/request.js';
import type { Response } from '../http/response.js';
import { referrerFor } from '../http/url/referrer-policy.js';
import { resolveAddress } from '../http/url/url.js';
import { decodeFile } from './decompress-file.js';

/** Returns the request as a browser would send it from `page`. What the request says itself stays. */
export function requestFromPage({ settings }: CrawlerContext, request: Request, page: ItemPage | undefined): Request {
  if (!page) return request;
  const { cookiejar, referrerPolicy } = page;
  const meta: RequestMeta = { ...(cookiejar !== undefined && { cookiejar }), ...request.meta };
  // A redirect applies the policy again.
  if (referrerPolicy) meta.referrerPolicy ??= referrerPolicy;
  const fromPage = request.replace({ meta });
  const pageAddress = settings.get('REFERER_ENABLED') && resolveAddress(page.url, request.address);
  const policy = meta.referrerPolicy ?? settings.get('REFERRER_POLICY');
  const referrer = pageAddress && referrerFor(policy, pageAddress, request.address);
  if (referrer) fromPage.headers.setDefault('Referer', referrer);
  return fromPage;
}

/** Downloads a request's body to the file `downloadFile`. Throws unless that is then the whole file. */
export async function downloadToFile(
  { engine }: CrawlerContext,
  request: Request,
  downloadFile: string,
  { limits, parent }: { limits: RequestMeta; parent: Request | undefined },
): Promise<Response> {
  // Files are often on another host than their pages.
  const meta = { allowOffsite: true, ...limits, ...request.meta, isStartRequest: false, downloadFile };
  const response = await engine.download(request.replace({ meta }), { parent });
  if (response.status < 200 || response.status > 299) throw new HttpError(response);
  // A data URL, or a middleware that has answered, gives its body in memory.
  if (response.body.length > 0) await writeFile(downloadFile, response.body);
  else await writeFile(downloadFile, '', { flag: 'a' });
  checkWhole(response, (await stat(downloadFile)).size);
  const coding = response.headers.get('Content-Encoding')?.trim().toLowerCase() ?? '';
  // Servers label a .gz file so, and it is wanted as it is.
  if (/^(?:(?:x-)?gzip|deflate|br)$/.test(coding) && !/\.t?gz$/i.test(response.address.pathname)) {
    await decodeFile(downloadFile, coding, meta.downloadMaxsize || Infinity);
  }
  return response;
}

function checkWhole({ status, headers, meta }: Response, size: number): void {
  if (size === 0) throw new TscrapyError('it is empty');
  if (meta.downloadStopped) throw new TscrapyError('its download was stopped before the end');
  if (status !== 206) return;
  const range = headers.get('Content-Range') ?? '';
  const [, first, total] = /^bytes[ =]+(\d+)-\d+\/(\d+)$/i.exec(range.trim()) ?? [];
  if (Number(first) === 0 && Number(total) === size) return;
  throw new TscrapyError(`the server has sent only a part of it (HTTP 206, ${range || 'with no Content-Range'})`);
}
