import got, { RequestError, type Method, type Options } from 'got';
import type { HttpClient } from './http.js';

/** got as a transport for one exchange. Redirects, retries, cookies and codings are the middlewares' work. */
const transport = got.extend({
  followRedirect: false,
  throwHttpErrors: false,
  decompress: false,
  retry: { limit: 0 },
  strictContentLength: true,
  allowGetBody: true,
});

const noOptions = (() => ({})) as Options['createNativeRequestOptions'];

export const gotClient: HttpClient = ({ method, address, body }, open, listener) => {
  const stream = transport.stream(address.bare, { method: method as Method, body: body ?? undefined, request: open });
  // `open` has its own options. got's would leave 17 KB of hidden classes behind for each request.
  stream.options.createNativeRequestOptions = noOptions;

  stream.on('data', (chunk: Buffer) => listener.data(chunk));
  stream.on('end', () => listener.end());
  stream.on('error', (error) =>
    listener.error(error instanceof RequestError && error.cause instanceof Error ? error.cause : error),
  );
  // A stream that may take a body sends nothing until it is ended.
  if (!body && !stream.writableEnded) stream.end();
  return stream;
};
