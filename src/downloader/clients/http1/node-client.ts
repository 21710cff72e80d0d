import type { Http1Client } from './http1-client.js';

/** The client for `HTTP_CLIENT: 'node'`. It uses `node:http` directly, which costs a fraction of what got does. */
export const nodeClient: Http1Client = ({ body }, open, listener) => {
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
