import { UsageError } from '../base/errors/errors.js';
import { withoutComment } from '../base/text/list-reader.js';
import { unescapeToBuffer } from './encoding/percent.js';

/** The supported proxy schemes, each with its default port. */
const DEFAULT_PORTS: ReadonlyMap<string, number> = new Map(
  Object.entries({ http: 80, https: 443, socks: 1080, socks4: 1080, socks4a: 1080, socks5: 1080, socks5h: 1080 }),
);

/** A complete host followed by a separator, as in `@one.example;` or `10.0.0.1:80,`. */
const HOST_AND_SEPARATOR =
  /(?:@[\w-]+(?:\.[\w-]+)+|@[\w.-]+:\d+|^(?:\d+\.\d+\.\d+\.\d+|localhost):\d+|\]:\d+)\/?[\s,;|]/;

/** The parts of a proxy's URL. */
export interface ProxyAddress {
  readonly scheme: string;
  /** The host name or IP address. An IPv6 address has no brackets. */
  readonly host: string;
  readonly port: number;
  readonly user: Buffer;
  readonly password: Buffer;
  /** The URL without its credentials, for messages. */
  readonly label: string;
}

/** Removes the brackets that a URL puts around an IPv6 address. */
export const withoutBrackets = (hostname: string): string => hostname.replace(/^\[|\]$/g, '');

/** Adds `http://` to a proxy that is written as `host:port`. */
export const withScheme = (proxy: string): string => (proxy.includes('://') ? '' : 'http://') + proxy.trim();

/**
 * Detects two proxies in one value. They would parse as one URL, and the second proxy would be sent the first one's
 * password.
 */
function containsSeveralProxies(text: string): boolean {
  const address = text.replace(/^\w+:\/\//, '');
  if (/[\t\r\n]|:\/\//.test(address)) return true;
  const credentialsEnd = address.lastIndexOf('@') + 1;
  const afterCredentials = withoutComment(address.slice(credentialsEnd));
  return /[\s,;|]./.test(afterCredentials) || HOST_AND_SEPARATOR.test(address.slice(0, credentialsEnd));
}

/**
 * Parses a proxy's URL. An error names `source` and never quotes the value, which could contain a password anywhere.
 */
export function parseProxy(value: unknown, source: string): ProxyAddress {
  const urlText = withScheme(typeof value === 'string' ? value : '');
  if (containsSeveralProxies(urlText)) {
    throw new UsageError(
      `${source} holds more than a proxy's URL. Give each proxy on its own, with any space , ; or @ in the credentials percent-encoded.`,
    );
  }
  const url = URL.canParse(urlText) ? new URL(urlText) : undefined;
  // A password with an unescaped `/`, `?` or `#` can parse as a port and a path, which leaves the `@` after the host.
  if (!url?.hostname || (url.pathname + url.search + url.hash).includes('@')) {
    throw new UsageError(
      `${source} must be a proxy's URL, such as http://user:password@host:8080, with any / ? or # in the credentials percent-encoded.`,
    );
  }
  const scheme = url.protocol.slice(0, -1);
  const defaultPort = DEFAULT_PORTS.get(scheme);
  if (defaultPort === undefined) {
    throw new UsageError(
      `${source} has the scheme "${scheme}", which is not one of ${[...DEFAULT_PORTS.keys()].join(', ')}.`,
    );
  }
  const port = url.port === '' ? defaultPort : Number(url.port);
  return {
    scheme,
    host: withoutBrackets(url.hostname),
    port,
    user: unescapeToBuffer(url.username),
    password: unescapeToBuffer(url.password),
    label: `${scheme}://${url.hostname}:${port}`,
  };
}
