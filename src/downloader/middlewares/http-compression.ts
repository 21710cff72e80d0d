import type { DownloaderMiddleware } from '../../core/components.js';
import type { CrawlerContext } from '../../core/context.js';
import { DownloadError, NotConfigured, toError } from '../../core/errors.js';
import { Headers } from '../../http/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { decoders, isTooLarge } from '../content-codings.js';
import { SizeLimit } from '../size-limit.js';

const UNSUPPORTED = new Set(['compress', 'x-compress']);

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
  const codings = response.headers.getAll('Content-Encoding').join().toLowerCase().split(',');
  let { body } = response;
  for (const coding of codings.map((name) => name.trim()).reverse()) {
    if (UNSUPPORTED.has(coding))
      throw new DownloadError(request, `its body is in ${coding}, which cannot be decoded`, { code: 'BAD_CODING' });
    try {
      // Any other name, such as "identity" or a charset, is no coding.
      body = (await decoders.get(coding)?.(body, limit.max)) ?? body;
    } catch (cause) {
      if (isTooLarge(cause)) throw limit.refusal('its decompressed body');
      const problem = `its body is not valid ${coding} (${toError(cause).message})`;
      throw new DownloadError(request, problem, { cause, code: 'BAD_CODING', transient: true });
    }
  }
  limit.warnAt(body.length, response.body.length);
  crawler.stats.incValue('httpcompression/response_count');
  crawler.stats.incValue('httpcompression/response_bytes', body.length);
  const headers = new Headers(response.headers);
  headers.delete('Content-Encoding');
  return response.replace({ headers, body });
}
