import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { DownloadError } from '../../http/errors.js';
import type { Headers } from '../../http/headers/headers.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** Counts requests, responses, errors and bytes in the stats whose keys start with `downloader/`. */
export class DownloaderStats implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processRequest({ method, url, headers, body }: Request): void {
    const { stats } = this.crawler;
    stats.incValue('downloader/request_count');
    stats.incValue(`downloader/request_method_count/${method}`);
    stats.incValue('downloader/request_bytes', method.length + url.length + headSize(headers) + (body?.length ?? 0));
  }

  processResponse(_request: Request, response: Response): Response {
    const { stats } = this.crawler;
    stats.incValue('downloader/response_count');
    stats.incValue(`downloader/response_status_count/${response.status}`);
    stats.incValue('downloader/response_bytes', headSize(response.headers) + response.body.length);
    return response;
  }

  processException(_request: Request, error: Error): void {
    const { stats } = this.crawler;
    stats.incValue('downloader/exception_count');
    stats.incValue(`downloader/exception_type_count/${error instanceof DownloadError ? error.code : error.name}`);
  }
}

/** Estimates the size in bytes of a head with these headers. */
function headSize(headers: Headers): number {
  let size = 'HTTP/1.1 200 OK\r\n\r\n'.length;
  for (const [name, values] of headers) {
    for (const value of values) size += name.length + value.length + ': \r\n'.length;
  }
  return size;
}
