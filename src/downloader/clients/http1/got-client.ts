import got, { RequestError, type Method, type Options } from 'got';
import type { Http1Client } from './http1-client.js';

/**
 * got only carries one request and its response. The middlewares handle redirects, retries, cookies and decoding, and
 * `Http1Attempt` notices a body that is shorter than announced.
 */
const transport = got.extend({
  followRedirect: false,
  throwHttpErrors: false,
  decompress: false,
  retry: { limit: 0 },
  allowGetBody: true,
});

const noOptions = (() => ({})) as Options['createNativeRequestOptions'];

/** The default client, which sends requests with got. */
export const gotClient: Http1Client = ({ method, address, body }, open, listener) => {
  const stream = transport.stream(address.bare, { method: method as Method, body: body ?? undefined, request: open });
  // `open` builds the options of Node's request. got would build its own as well, in a way that leaves 17 KB of V8's
  // hidden classes behind for each request. This method is not in got's documented API, which is why package.json pins
  // got's exact version: see sep/015-connections.md.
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
