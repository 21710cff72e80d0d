import { UsageError } from '../base/errors/errors.js';
import { withoutComment } from '../base/text/list-reader.js';
import { unescapeToBuffer } from './encoding/percent.js';

const PORTS: ReadonlyMap<string, number> = new Map(
  Object.entries({ http: 80, https: 443, socks: 1080, socks4: 1080, socks4a: 1080, socks5: 1080, socks5h: 1080 }),
);

/** A whole host and then a separator, as in `@one.example;` or `10.0.0.1:80,`. */
const HOST_AND_SEPARATOR =
  /(?:@[\w-]+(?:\.[\w-]+)+|@[\w.-]+:\d+|^(?:\d+\.\d+\.\d+\.\d+|localhost):\d+|\]:\d+)\/?[\s,;|]/;

/** The parts of a proxy's URL. */
export interface ProxyAddress {
  readonly scheme: string;
  /** An IPv6 address has no brackets. */
  readonly host: string;
  readonly port: number;
  readonly user: Buffer;
  readonly password: Buffer;
  /** The URL without its credentials, for messages. */
  readonly label: string;
}

export const withoutBrackets = (hostname: string): string => hostname.replace(/^\[|\]$/g, '');

/** A proxy that is written as `host:port` speaks HTTP. */
export const withScheme = (proxy: string): string => (proxy.includes('://') ? '' : 'http://') + proxy.trim();

/** Two proxies that have run together would parse as one, which would be sent the other's password. */
function holdsSeveral(text: string): boolean {
  const address = text.replace(/^\w+:\/\//, '');
  if (/[\t\r\n]|:\/\//.test(address)) return true;
  const credentialsEnd = address.lastIndexOf('@') + 1;
  const afterCredentials = withoutComment(address.slice(credentialsEnd));
  return /[\s,;|]./.test(afterCredentials) || HOST_AND_SEPARATOR.test(address.slice(0, credentialsEnd));
}

/** An error names `source` and never the value, in which a password could be anywhere. */
export function parseProxy(value: unknown, source: string): ProxyAddress {
  const full = withScheme(typeof value === 'string' ? value : '');
  if (holdsSeveral(full)) {
    throw new UsageError(
      `${source} holds more than a proxy's URL. Give each proxy on its own, with any space , ; or @ in the credentials percent-encoded.`,
    );
  }
  const url = URL.canParse(full) ? new URL(full) : undefined;
  // A password with a bare `/`, `?` or `#` can parse as a port and a path.
  if (!url?.hostname || (url.pathname + url.search + url.hash).includes('@')) {
    throw new UsageError(
      `${source} must be a proxy's URL, such as http://user:password@host:8080, with any / ? or # in the credentials percent-encoded.`,
    );
  }
  const scheme = url.protocol.slice(0, -1);
  const usualPort = PORTS.get(scheme);
  if (usualPort === undefined) {
    throw new UsageError(`${source} has the scheme "${scheme}", which is not one of ${[...PORTS.keys()].join(', ')}.`);
  }
  const port = url.port === '' ? usualPort : Number(url.port);
  return {
    scheme,
    host: withoutBrackets(url.hostname),
    port,
    user: unescapeToBuffer(url.username),
    password: unescapeToBuffer(url.password),
    label: `${scheme}://${url.hostname}:${port}`,
  };
}
