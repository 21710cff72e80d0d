import type { MiddlewareHandler } from 'hono';
import { ApiError } from './api-error.js';

/**
 * Returns a middleware that reads a request's body, and refuses a body of more than `maxBytes`. Hono's own `bodyLimit`
 * fails on a chunked body unless it may replace Node's global `Request`.
 */
export function bodyLimit(maxBytes: number): MiddlewareHandler {
  return async (context, next) => {
    const { url, method, headers, body } = context.req.raw;
    if (!body) return next();
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of body.values({ preventCancel: true }) as AsyncIterable<Uint8Array>) {
      size += chunk.length;
      if (size > maxBytes) {
        // On a connection that stayed open, the rest of the body would be read as the next request.
        context.header('Connection', 'close');
        throw new ApiError(413, `The body is larger than SERVER_MAX_BODY_SIZE (${maxBytes} bytes).`);
      }
      chunks.push(chunk);
    }
    context.req.raw = new Request(url, { method, headers, body: Buffer.concat(chunks) });
    await next();
  };
}
