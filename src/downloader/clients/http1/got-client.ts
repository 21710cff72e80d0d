import got, { RequestError, type Method, type Options } from 'got';
import type { HttpClient } from '../../handlers/http.js';

/** got only carries one request and its response. The middlewares handle redirects, retries, cookies and decoding. */
const transport = got.extend({
  followRedirect: false,
  throwHttpErrors: false,
  decompress: false,
  retry: { limit: 0 },
  strictContentLength: true,
  allowGetBody: true,
});

const noOptions = (() => ({})) as Options['createNativeRequestOptions'];

/**
 * The default HTTP client, which sends requests with got. `open` creates Node's request, with its connection and
 * headers. `listener` receives only the body and errors: the caller reads the status and the headers from the socket
 * itself.
 */
export const gotClient: HttpClient = ({ method, address, body }, open, listener) => {
  const stream = transport.stream(address.bare, { method: method as Method, body: body ?? undefined, request: open });
  // `open` builds the options of Node's request. If got built its own as well, that would leave 17 KB of V8 hidden
  // classes behind for each request.
  stream.options.createNativeRequestOptions = noOptions;

  stream.on('data', (chunk: Buffer) => listener.onData(chunk));
  stream.on('end', () => listener.onEnd());
  stream.on('error', (error) => {
    // got wraps Node's error, whose code and class decide how the failure is reported.
    const isWrapper = error instanceof RequestError && error.cause instanceof Error;
    listener.onError(isWrapper ? (error.cause as Error) : error);
  });
  // If the method allows a body, got sends nothing until the stream is ended.
  if (!body && !stream.writableEnded) stream.end();
  return stream;
};
