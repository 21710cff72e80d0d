import { existsSync } from 'node:fs';
import { define } from './definition.js';
import { oneOf, optional } from './parsers.js';

/** The settings that choose the HTTP client, and the browser that it resembles. */
// prettier-ignore
export const clientSettings = {
  HTTP_CLIENT: define(oneOf('got', 'node', 'impit'), 'got', "The HTTP client: `got`, or `node` for a faster one that behaves the same, or `impit` for one with a browser's TLS handshake. See [HTTP clients](clients.md)."),
  CLIENT_PROFILE: define(optional(oneOf('chrome', 'firefox')), null, "Send the headers of this browser, `chrome` or `firefox`, in the browser's order, and offer HTTP/2. With `HTTP_CLIENT` `impit` the default is `chrome`."),
};

/** Returns the defaults of other settings that follow from the choice of client and profile. */
export function clientDefaults(client: string, profile: string | null): [name: string, value: string][] {
  const defaults: [string, string][] = [];
  const usesImpit = client === 'impit';
  // A browser tells another origin only the origin of the referring page.
  if (usesImpit || profile !== null) defaults.push(['REFERRER_POLICY', 'strict-origin-when-cross-origin']);
  if (!usesImpit) return defaults;
  // A browser's handshake needs a browser's headers.
  defaults.push(['CLIENT_PROFILE', 'chrome']);
  // Node makes the handshakes with proxies, and for the requests that impit cannot send. It must trust what impit does.
  const impitAuthorities = process.env.SSL_CERT_FILE;
  if (impitAuthorities && existsSync(impitAuthorities)) defaults.push(['DOWNLOAD_CA_FILE', impitAuthorities]);
  return defaults;
}
