// ioredis sends no SNI, and checks a certificate against the address that a Cluster or a Sentinel has announced, which
// is usually an IP address. The functions here give each connection TLS options of its own.
import { lookup } from 'node:dns/promises';
import { connect as connectSocket, isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { RedisOptions } from 'ioredis';
import type { RedisNode } from './address.js';

const PLAIN_PING_TIMEOUT_MS = 5000;

/**
 * Returns the TLS options for a connection to `host`. The options in `tls` take precedence.
 * `aliases` are the hosts by which the user has named the deployment. A certificate for any of them is accepted too.
 */
export function tlsOptionsFor(
  host: string,
  tls: NonNullable<RedisOptions['tls']>,
  aliases: readonly string[] = [],
): ConnectionOptions {
  // A string names one of ioredis's profiles.
  const userOptions: ConnectionOptions & { profile?: string } = typeof tls === 'string' ? { profile: tls } : tls;
  if (userOptions.servername) return userOptions;
  const names = [host, ...aliases];
  const servername = names.find((name) => isIP(name) === 0);
  return {
    ...(servername !== undefined && { servername }),
    checkServerIdentity(_name, certificate) {
      const mismatches = names.map((name) => checkServerIdentity(name, certificate));
      // A name that matches yields `undefined`.
      return mismatches.includes(undefined) ? undefined : mismatches[0];
    },
    ...userOptions,
  };
}

/** Returns the hosts of `nodes`, followed by their IP addresses. */
export async function aliasesOf(nodes: readonly RedisNode[]): Promise<string[]> {
  const hosts = nodes.map(({ host }) => host);
  // A name that does not resolve is reported when the connection to it fails.
  const lookups = await Promise.allSettled(hosts.map((host) => lookup(host, { all: true })));
  const addresses = lookups.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  return [...hosts, ...addresses.map(({ address }) => address)];
}

/** Splits ioredis's `host:port`, in which an IPv6 address has no brackets. */
export function parseNodeKey(key: string): RedisNode {
  const colon = key.lastIndexOf(':');
  return { host: key.slice(0, colon), port: Number(key.slice(colon + 1)) };
}

/** Adds to `options` what the TLS connections to the Sentinels and to their master need. */
export async function withSentinelTls(options: RedisOptions): Promise<RedisOptions> {
  const masterTls = options.enableTLSForSentinelMode ? options.tls : undefined;
  if (!masterTls && !options.sentinelTLS) return options;
  const sentinels = options.sentinels!.map(({ host = 'localhost', port = 26379 }) => ({ host, port }));
  const aliases = sentinels.map(({ host }) => host);

  // Sentinels may speak plain text though their master does not.
  let sentinelTls: RedisOptions['tls'] = options.sentinelTLS;
  if (!sentinelTls && !(await anyAnswersInPlainText(sentinels))) sentinelTls = masterTls;

  const { SentinelConnector } = await import('ioredis');
  const Base = SentinelConnector as unknown as SentinelConnectorClass;
  class Connector extends Base {
    override connectToSentinel(endpoint: RedisNode, extraOptions?: RedisOptions): unknown {
      const tls = sentinelTls && tlsOptionsFor(endpoint.host ?? 'localhost', sentinelTls, aliases);
      return super.connectToSentinel(endpoint, { tls, ...extraOptions });
    }
  }

  // ioredis passes what `natMap` returns to tls.connect, when it connects to the master.
  function natMap(key: string): RedisNode {
    const mapped = typeof options.natMap === 'function' ? options.natMap(key) : options.natMap?.[key];
    const node = mapped ?? parseNodeKey(key);
    return { ...(masterTls && tlsOptionsFor(node.host, masterTls, aliases)), ...node };
  }
  return { ...options, natMap, Connector: Connector as unknown as RedisOptions['Connector'] };
}

/** ioredis has one `sentinelTLS` for all Sentinels. Only this method, which its types hide, sees which one is meant. */
type SentinelConnectorClass = new (options: RedisOptions) => {
  connectToSentinel(endpoint: RedisNode, extraOptions?: RedisOptions): unknown;
};

/** Sends each node a PING with no credentials. A TLS port hangs up on it, and a plain one replies or asks for AUTH. */
async function anyAnswersInPlainText(nodes: readonly RedisNode[]): Promise<boolean> {
  const sockets = nodes.map(({ host, port }) => connectSocket({ host, port, timeout: PLAIN_PING_TIMEOUT_MS }));
  const answered = new Promise<boolean>((resolve) => {
    let openSockets = sockets.length;
    for (const socket of sockets) {
      socket.write('PING\r\n');
      socket.on('data', (data) => {
        if (/^[+-]/.test(data.toString('latin1'))) resolve(true);
      });
      socket.on('timeout', () => socket.destroy());
      // A node that cannot be reached is reported when the real connection fails.
      socket.on('error', () => socket.destroy());
      socket.on('close', () => {
        openSockets -= 1;
        if (openSockets === 0) resolve(false);
      });
    }
  });
  return answered.finally(() => sockets.forEach((socket) => socket.destroy()));
}
