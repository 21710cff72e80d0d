import type { MiddlewareHandler } from 'hono';
import { ApiError } from './api-error.js';

/** Reads a body of up to `most` bytes. Hono's own limit fails on a chunked one unless it may replace Node's Request. */
export function bodyLimit(most: number): MiddlewareHandler {
  return async (context, next) => {
    const { url, method, headers, body } = context.req.raw;
    if (!body) return next();
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of body.values({ preventCancel: true }) as AsyncIterable<Uint8Array>) {
      if ((size += chunk.length) > most) {
        // What is left of the body would be taken for the next request.
        context.header('Connection', 'close');
        throw new ApiError(413, `The body is larger than SERVER_MAX_BODY_SIZE (${most} bytes).`);
      }
      chunks.push(chunk);
    }
    context.req.raw = new Request(url, { method, headers, body: Buffer.concat(chunks) });
    await next();
  };
}
