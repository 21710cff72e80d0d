import type { HttpClient } from '../../handlers/http.js';

/**
 * The client for `HTTP_CLIENT: 'node'`. It uses `node:http` directly, which costs a fraction of what got does. `open`
 * creates Node's request, with its connection and headers. `listener` receives only the body and errors: the caller
 * reads the status and the headers from the socket itself.
 */
export const nodeClient: HttpClient = ({ body }, open, listener) => {
  const outgoing = open();
  const fail = (error: Error): void => listener.onError(error);
  let incoming: NodeJS.ReadableStream | undefined;
  outgoing.on('error', fail).on('response', (message) => {
    incoming = message
      .on('data', (chunk: Buffer) => listener.onData(chunk))
      .on('end', () => listener.onEnd())
      .on('error', fail);
  });
  outgoing.end(body ?? undefined);
  return { pause: () => incoming?.pause(), resume: () => incoming?.resume(), destroy: () => outgoing.destroy() };
};
