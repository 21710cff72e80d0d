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
import { decompressFile } from './decompress-file.js';

// The download of one file for the files and images pipelines, which fetch the URLs that a scraped item lists.

const COMPRESSED_ENCODING = /^(?:(?:x-)?gzip|deflate|br)$/;
const GZIP_FILE_NAME = /\.t?gz$/i;
/** Captures the first byte and the total size in a Content-Range header, such as `bytes 0-99/100`. */
const CONTENT_RANGE = /^bytes[ =]+(\d+)-\d+\/(\d+)$/i;
const PARTIAL_CONTENT = 206;

/**
 * Returns a file's request as a browser would send it from `page`, the page on which the item was found: with that
 * page's cookie jar, session and client profile, and a Referer header. What the request sets itself is kept.
 */
export function requestFromPage({ settings }: CrawlerContext, request: Request, page: ItemPage | undefined): Request {
  if (!page) return request;
  const { cookiejar, session, clientProfile, referrerPolicy } = page;
  const meta: RequestMeta = { ...(cookiejar !== undefined && { cookiejar }), ...request.meta };
  if (session !== undefined && meta.session === undefined) meta.session = session;
  // The policy goes into `meta`, because it is applied again after a redirect.
  if (referrerPolicy) meta.referrerPolicy ??= referrerPolicy;
  if (clientProfile !== undefined && meta.clientProfile === undefined) meta.clientProfile = clientProfile;
  const pageAddress = resolveAddress(page.url, request.address);
  if (pageAddress?.isWeb && (meta.clientProfile ?? settings.get('CLIENT_PROFILE'))) meta.initiator = pageAddress.origin;
  const fromPage = request.replace({ meta });
  if (!settings.get('REFERER_ENABLED')) return fromPage;
  const policy = meta.referrerPolicy ?? settings.get('REFERRER_POLICY');
  const referrer = pageAddress && referrerFor(policy, pageAddress, request.address);
  if (referrer) fromPage.headers.setDefault('Referer', referrer);
  return fromPage;
}

/**
 * Downloads a request's body to the path `downloadFile`, and throws unless the complete file has arrived. `limits` are
 * defaults for the request's `meta`, and `parent` is the request of the item's page. An error's message may be a
 * clause, such as "it is empty", which the caller puts after the file's URL.
 */
export async function downloadToFile(
  { engine }: CrawlerContext,
  request: Request,
  downloadFile: string,
  { limits, parent }: { limits: RequestMeta; parent: Request | undefined },
): Promise<Response> {
  // Files are often on another host than their pages.
  // `downloadFile` makes the downloader write the body to that path. The file must not pass for a start request, which
  // has more rights, such as that of reading `file:` URLs.
  const meta = { allowOffsite: true, ...limits, ...request.meta, isStartRequest: false, downloadFile };
  const response = await engine.download(request.replace({ meta }), { parent });
  if (response.status < 200 || response.status > 299) throw new HttpError(response);
  // The body of a `data:` URL, or of a response that a middleware has made, is in memory. Any other body is already in
  // the file, which appending nothing creates if it is missing.
  if (response.body.length > 0) await writeFile(downloadFile, response.body);
  else await writeFile(downloadFile, '', { flag: 'a' });
  const { size } = await stat(downloadFile);
  checkComplete(response, size);
  const contentEncoding = response.headers.get('Content-Encoding')?.trim().toLowerCase() ?? '';
  // Servers often send a .gz file with `Content-Encoding: gzip`, and such a file is wanted as it is.
  if (COMPRESSED_ENCODING.test(contentEncoding) && !GZIP_FILE_NAME.test(response.address.pathname)) {
    await decompressFile(downloadFile, contentEncoding, meta.downloadMaxsize || Infinity);
  }
  return response;
}

/** Throws if the downloaded file, which has `size` bytes, is empty or only a part of the resource. */
function checkComplete({ status, headers, meta }: Response, size: number): void {
  if (size === 0) throw new TscrapyError('it is empty');
  if (meta.downloadStopped) throw new TscrapyError('its download was stopped before the end');
  if (status !== PARTIAL_CONTENT) return;
  const range = headers.get('Content-Range') ?? '';
  const [, firstByte, totalBytes] = CONTENT_RANGE.exec(range.trim()) ?? [];
  if (Number(firstByte) === 0 && Number(totalBytes) === size) return;
  throw new TscrapyError(`the server has sent only a part of it (HTTP 206, ${range || 'with no Content-Range'})`);
}
