import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { isIPv6, type AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import type { Settings } from '../../api/settings/settings.js';
import { errorCode, toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import type { Service } from '../service.js';
import { createApp } from './app.js';
import { isLoopback } from './guards.js';

/** Throws if the service would listen on an address that other machines can reach, and has no token. */
export function checkAddress(settings: Settings): void {
  const host = settings.get('SERVER_HOST');
  if (isLoopback(host) || settings.get('SERVER_TOKEN') !== null) return;
  throw new UsageError(
    `Listening on ${host || 'every address'} lets other machines run crawls, so it needs a token. Set TSCRAPY_SERVER_TOKEN, or leave out --host.`,
  );
}

/** Starts the HTTP server of the API and the dashboard, and returns the server and its URL. */
export async function listen(service: Service): Promise<{ server: Server; url: string }> {
  const { settings } = service.context;
  // An IPv6 address may be written in brackets.
  const host = settings.get('SERVER_HOST').replace(/^\[|\]$/g, '');
  const port = settings.get('SERVER_PORT');
  // With --in-process, spiders run in this process, so Hono must not replace the global Request and Response.
  const handleRequest = getRequestListener(createApp(service).fetch, { overrideGlobalObjects: false });
  const server = createServer((request, response) => void handleRequest(request, response));
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    const problem = errorCode(cause) === 'EADDRINUSE' ? 'it is in use. Give another --port' : toError(cause).message;
    throw new TscrapyError(`Cannot listen on port ${port} of ${host}: ${problem}.`, { cause });
  });
  const urlHost = isIPv6(host) ? `[${host}]` : host;
  const address = server.address() as AddressInfo;
  return { server, url: `http://${urlHost}:${address.port}/` };
}
