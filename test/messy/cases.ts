import { framed } from '../support/raw-site.js';

/**
 * A case is a site that starts at `/`, and the text of each `#v` that a reader finds by following its links, forms
 * and redirects. Chromium finds the same, unless the case is `beyond` it.
 */
export const value = (text) => `<p id=v>${text}</p>`;
export const OK = value('ok');

const escape = (text) =>
  text.replace(/[^ -~]|[&<]/g, (byte) => `&lt;${byte.charCodeAt(0).toString(16)}>`.replace('&lt;26>', '&amp;'));

/** Answers with what `pick` takes from the request. */
export const echo = (pick) => (request) => framed(value(escape(pick(request) ?? 'none')));

export const page = (name, response, ...found) => ({
  name,
  routes: { '/': response },
  found: found.length ? found : ['ok'],
});

/** The page leads to these targets. */
export const leads = (name, response, ...found) => ({
  name,
  routes: { '/': response, '*': echo(({ target, body }) => target + (body && ` ${body}`)) },
  found,
});

export const beyond = (kind) => ({ ...kind, beyond: true });

export const redirect = (location, ...headers) => framed('', 'HTTP/1.1 302 Found', `Location: ${location}`, ...headers);
