import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { NotConfigured } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { decoderOf } from '../body/content-codings.js';
import { SizeLimit } from '../body/size-limit.js';

const UNSUPPORTED = new Set(['compress', 'x-compress']);
const MOST_CODINGS = 8;

/** Asks for compressed bodies and decodes them, within `DOWNLOAD_MAXSIZE`. */
export class HttpCompressionMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {
    if (!crawler.settings.get('COMPRESSION_ENABLED')) throw new NotConfigured();
  }

  processRequest({ headers, meta }: Request): void {
    // A body that goes to a file is not decoded.
    headers.setDefault('Accept-Encoding', meta.downloadFile === undefined ? 'gzip, deflate, br, zstd' : 'identity');
  }

  processResponse(request: Request, response: Response): Response | Promise<Response> {
    return decodeBody(this.crawler, request, response);
  }
}

/** The response with its content codings undone. */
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
  const codings = response.headers.members('Content-Encoding').reverse();
  const refusal = (problem: string, cause?: Error): DownloadError =>
    new DownloadError(request, `its body ${problem}`, { cause, code: 'BAD_CODING', transient: cause !== undefined });
  if (codings.length > MOST_CODINGS) throw refusal(`has more than ${MOST_CODINGS} content codings`);
  let { body } = response;
  for (const coding of codings) {
    if (UNSUPPORTED.has(coding)) throw refusal(`is in ${coding}, which cannot be decoded`);
    const { bytes, fault } = (await decoderOf(coding, body)?.(body, limit.max)) ?? { bytes: body };
    if (bytes.length > limit.max && !limit.truncates) throw limit.refusal('its decompressed body');
    if (fault) throw refusal(`is not valid ${coding} (${fault.message})`, fault);
    body = bytes;
  }
  limit.warnAt(body.length, response.body.length);
  crawler.stats.incValue('httpcompression/response_count');
  crawler.stats.incValue('httpcompression/response_bytes', body.length);
  const headers = new Headers(response.headers);
  headers.delete('Content-Encoding');
  return response.replace({ headers, body });
}
