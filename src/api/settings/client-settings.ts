import { define } from './definition.js';
import { oneOf, optional } from './parsers.js';

/** The settings that choose the HTTP client, and the browser that it resembles. */
// prettier-ignore
export const clientSettings = {
  HTTP_CLIENT: define(oneOf('got', 'node'), 'got', 'The HTTP client: `got`, or `node` for a faster one that uses `node:http` directly. Both behave the same.'),
  CLIENT_PROFILE: define(optional(oneOf('chrome', 'firefox')), null, "Send the headers of this browser, `chrome` or `firefox`, in the browser's order, and offer HTTP/2."),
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
