import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { decoderOf } from '../body/content-codings.js';
import { SizeLimit } from '../body/size-limit.js';
import { profileNameOf } from '../profiles/profile.js';

/** The value of Accept-Encoding: every coding that has a decoder. */
export const ACCEPTED_CODINGS = 'gzip, deflate, br, zstd';
/** Real compression formats that have no decoder here. A body in one of them is unreadable, so it is an error. */
const UNSUPPORTED_CODINGS = new Set(['compress', 'x-compress']);
/** Each coding costs a pass over the body, so a server must not be able to stack any number of them. */
const MAX_CODINGS = 8;

/** Asks servers for compressed bodies, and decodes them within the limit of `DOWNLOAD_MAXSIZE`. */
export class HttpCompressionMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('COMPRESSION_ENABLED')) throw new NotConfigured();
  }

  processRequest(request: Request): void {
    // A client profile asks for the codings that its browser would.
    if (profileNameOf(this.crawler.settings, request) !== null) return;
    const { headers, meta } = request;
    // A body that goes to a file is not decoded.
    headers.setDefault('Accept-Encoding', meta.downloadFile === undefined ? ACCEPTED_CODINGS : 'identity');
  }

  processResponse(request: Request, response: Response): Response | Promise<Response> {
    return decodeBody(this.crawler, request, response);
  }
}

/**
 * Returns the response with its body decoded according to Content-Encoding. A response without that header is returned
 * as it is, synchronously.
 */
export function decodeBody(
  crawler: CrawlerContext,
  request: Request,
  response: Response,
): Response | Promise<Response> {
  return response.body.length > 0 && response.headers.has('Content-Encoding')
    ? decode(crawler, request, response)
    : response;
}

async function decode(crawler: CrawlerContext, request: Request, response: Response): Promise<Response> {
  const limit = new SizeLimit(crawler, request);
  // The header lists the codings in the order in which they were applied.
  const codings = response.headers.members('Content-Encoding').reverse();
  // Only a decoder's error is a `cause`. It is retried (`transient`), because the bytes may have been damaged on their
  // way. Too many codings, or an unsupported one, would be the same at every attempt.
  const codingError = (problem: string, cause?: Error): DownloadError =>
    new DownloadError(request, `its body ${problem}`, { cause, code: 'BAD_CODING', transient: cause !== undefined });
  if (codings.length > MAX_CODINGS) throw codingError(`has more than ${MAX_CODINGS} content codings`);
  let { body } = response;
  for (const coding of codings) {
    if (UNSUPPORTED_CODINGS.has(coding)) throw codingError(`is in ${coding}, which cannot be decoded`);
    // There is no decoder if the label is unknown, as `identity` or a misplaced `utf-8` is, or if the first bytes show
    // that the body is not compressed. Such a body is taken to be plain, and is kept as it is.
    const decoder = decoderOf(coding, body);
    const { bytes, error } = (await decoder?.(body, limit.maxBytes)) ?? { bytes: body };
    // A decoder stops soon after the limit. Only for robots.txt (`truncates`) is that not an error: the part that was
    // decoded is returned, and RobotsTxtMiddleware cuts it to the limit.
    if (bytes.length > limit.maxBytes && !limit.truncates) throw limit.tooLargeError('its decompressed body');
    if (error) throw codingError(`is not valid ${coding} (${error.message})`, error);
    body = bytes;
  }
  // If the compressed size has already caused a warning during the download, there is no second one.
  limit.warnIfLarge(body.length, response.body.length);
  crawler.stats.incValue('httpcompression/response_count');
  crawler.stats.incValue('httpcompression/response_bytes', body.length);
  const headers = new Headers(response.headers);
  headers.delete('Content-Encoding');
  return response.replace({ headers, body });
}
