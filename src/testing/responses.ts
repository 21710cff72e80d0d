import { readFileSync } from 'node:fs';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { typeByExtension } from '../downloader/handlers/file.js';
import { Headers } from '../http/headers/headers.js';
import type { RequestMeta } from '../http/meta.js';
import { Request } from '../http/request.js';
import { Response, type ResponseOptions } from '../http/response.js';

/** The options of `makeResponse` and `responseFromFile`. */
export interface MakeResponseOptions extends Omit<ResponseOptions, 'body'> {
  /** The response's URL. The default is the URL of `request`, or else `https://example.test/`. */
  url?: string;
  /** Values to add to the request's `meta`. */
  meta?: RequestMeta;
}

/** Creates a response for a test. Unless the headers state a content type, the type is detected from the body. */
export function makeResponse(
  body: string | Uint8Array,
  { url, meta, request, ...options }: MakeResponseOptions = {},
): Response {
  const responseRequest = request ?? new Request(url ?? 'https://example.test/');
  Object.assign(responseRequest.meta, meta);
  return new Response(url ?? responseRequest.url, { ...options, body, request: responseRequest });
}

/** Creates a response for a test from the bytes of a file. The type and the encoding are detected as in a crawl. */
export function responseFromFile(path: string | URL, options: MakeResponseOptions = {}): Response {
  const headers = new Headers(options.headers);
  headers.setDefault('Content-Type', typeByExtension(String(path)) ?? null);
  let body: Buffer;
  try {
    body = readFileSync(path);
  } catch (cause) {
    throw new TscrapyError(`Cannot read ${String(path)}: ${toError(cause).message}.`, { cause });
  }
  return makeResponse(body, { ...options, headers });
}
