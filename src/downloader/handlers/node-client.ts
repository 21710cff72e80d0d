import type { HttpClient } from './http.js';

/** Sends straight through `node:http`, which costs a fraction of what got does. */
export const nodeClient: HttpClient = ({ body }, open, listener) => {
  const outgoing = open();
  const fail = (error: Error): void => listener.error(error);
  let incoming: NodeJS.ReadableStream | undefined;
  outgoing.on('error', fail).on('response', (message) => {
    incoming = message
      .on('data', (chunk: Buffer) => listener.data(chunk))
      .on('end', () => listener.end())
      .on('error', fail);
  });
  outgoing.end(body ?? undefined);
  return { pause: () => incoming?.pause(), resume: () => incoming?.resume(), destroy: () => outgoing.destroy() };
};
