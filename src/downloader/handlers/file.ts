import { readFile, stat } from 'node:fs/promises';
import { extname } from 'node:path';
import type { DownloadHandler } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { errorCode, toError } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import { Response } from '../../http/response.js';
import { SizeLimit } from '../body/size-limit.js';

const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html',
  '.htm': 'text/html',
  '.xml': 'application/xml',
  '.json': 'application/json',
};

export const typeByExtension = (path: string): string | undefined => TYPES[extname(path).toLowerCase()];

/** Reads `file:` URLs, for start requests only: no page may lead the crawler to a local file. */
export function fileHandler(crawler: CrawlerContext): DownloadHandler {
  return {
    async download(request, signal) {
      if (!request.meta.isStartRequest) {
        throw new DownloadError(request, 'only a start request may read a file', { code: 'UNSUPPORTED_SCHEME' });
      }
      const url = new URL(request.url);
      const limit = new SizeLimit(crawler, request);
      try {
        if ((await stat(url)).size > limit.max) throw limit.refusal();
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
