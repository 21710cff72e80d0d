import { define } from './definition.js';
import { oneOf, optional } from './parsers.js';

/** The settings that choose the HTTP client, and the browser that it resembles. */
// prettier-ignore
export const clientSettings = {
  HTTP_CLIENT: define(oneOf('got', 'node', 'impit'), 'got', "The HTTP client: `got`, or `node` for a faster one that behaves the same, or `impit` for one with a browser's TLS handshake. See [HTTP clients](clients.md)."),
  CLIENT_PROFILE: define(optional(oneOf('chrome', 'firefox')), null, "Send the headers of this browser, `chrome` or `firefox`, in the browser's order, and offer HTTP/2. With `HTTP_CLIENT` `impit` the default is `chrome`."),
};

/**
 * Returns the defaults that follow from the choice of client and profile. impit has a browser's handshake, so it needs
 * a browser's headers. And a browser tells another site only the origin of the referring page.
 */
export function clientDefaults(client: string, profile: string | null): [name: string, value: string][] {
  if (client !== 'impit' && profile === null) return [];
  return [
    ['CLIENT_PROFILE', 'chrome'],
    ['REFERRER_POLICY', 'strict-origin-when-cross-origin'],
  ];
}
