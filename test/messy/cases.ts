import { framed } from '../support/raw-site.js';

// Builders for the test cases in this folder. A case is a small site (`routes`) that starts at `/`, and the texts of
// the `#v` elements (`found`) that a reader reaches by following its links, forms and redirects. Chromium finds the
// same texts, unless the case is marked with `beyond`.

/** Returns the markup of an element whose text the reader reports. */
export const value = (text) => `<p id=v>${text}</p>`;
export const OK = value('ok');

/** Makes the bytes of a request visible in a page: a byte outside printable ASCII is shown as `<e9>`. */
const escape = (text) =>
  text.replace(/[^ -~]|[&<]/g, (byte) => `&lt;${byte.charCodeAt(0).toString(16)}>`.replace('&lt;26>', '&amp;'));

/** Returns a route that responds with the part of the request that `pick` returns. */
export const echo = (pick) => (request) => framed(value(escape(pick(request) ?? 'none')));

/** A case of one page, in which the reader must find these texts, or else `ok`. */
export const page = (name, response, ...found) => ({
  name,
  routes: { '/': response },
  found: found.length ? found : ['ok'],
});

/** A case whose page must lead to requests for these targets. Each is written as the path and then any body. */
export const leads = (name, response, ...found) => ({
  name,
  routes: { '/': response, '*': echo(({ target, body }) => target + (body && ` ${body}`)) },
  found,
});

/** Marks a case in which tscrapy deliberately differs from Chromium, so that chromium.judge.ts skips it. */
export const beyond = (kind) => ({ ...kind, beyond: true });

export const redirect = (location, ...headers) => framed('', 'HTTP/1.1 302 Found', `Location: ${location}`, ...headers);
