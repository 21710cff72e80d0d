import { readFileSync } from 'node:fs';
import { toError, TscrapyError } from '../base/errors/errors.js';
import { typeByExtension } from '../downloader/handlers/file.js';
import { Headers } from '../http/headers/headers.js';
import type { RequestMeta } from '../http/meta.js';
import { Request } from '../http/request.js';
import { Response, type ResponseOptions } from '../http/response.js';

export interface MakeResponseOptions extends Omit<ResponseOptions, 'body'> {
  /** By default the request's, or else `https://example.test/`. */
  url?: string;
  meta?: RequestMeta;
}

/** A response with this body. Unless the headers say otherwise, its type is found from the body. */
export function makeResponse(
  body: string | Uint8Array,
  { url, meta, request, ...options }: MakeResponseOptions = {},
): Response {
  const own = request ?? new Request(url ?? 'https://example.test/');
  Object.assign(own.meta, meta);
  return new Response(url ?? own.url, { ...options, body, request: own });
}

/** A response with the bytes of a file, whose type and encoding are found as they would be in a crawl. */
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
