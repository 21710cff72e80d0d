import { readFile, stat } from 'node:fs/promises';
import { extname } from 'node:path';
import type { DownloadHandler } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { errorCode, toError } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { Response } from '../../http/response.js';
import { SizeLimit } from '../body/size-limit.js';

const TYPE_BY_EXTENSION: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.htm': 'text/html',
  '.xml': 'application/xml',
  '.json': 'application/json',
};

/** Returns the media type of an HTML, XML or JSON file by its extension. */
export const typeByExtension = (path: string): string | undefined => TYPE_BY_EXTENSION[extname(path).toLowerCase()];

/** Creates the handler for `file:` URLs. It serves only start requests, so that no page can lead to a local file. */
export function fileHandler(crawler: CrawlerContext): DownloadHandler {
  return {
    async download(request, signal) {
      if (!request.meta.isStartRequest) {
        throw new DownloadError(request, 'only a start request may read a file', { code: 'UNSUPPORTED_SCHEME' });
      }
      const url = new URL(request.url);
      const limit = new SizeLimit(crawler, request);
      try {
        const { size } = await stat(url);
        if (size > limit.maxBytes) throw limit.tooLargeError();
        const headers = { 'Content-Type': typeByExtension(url.pathname) };
        return new Response(url, { headers, body: await readFile(url, { signal }), request });
      } catch (cause) {
        signal.throwIfAborted();
        if (cause instanceof DownloadError) throw cause;
        throw new DownloadError(request, toError(cause).message, { cause, code: errorCode(cause) ?? 'UNREADABLE' });
      }
    },
  };
}
