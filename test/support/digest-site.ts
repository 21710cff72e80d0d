import { hash, randomUUID } from 'node:crypto';
import { reply, site } from './site.js';

/** Returns the parameters of a Digest header. */
export const digestFields = (header = '') =>
  Object.fromEntries(
    [...header.matchAll(/([\w*]+)=(?:"((?:[^"\\]|\\.)*)"|([^, ]*))/g)].map(([, name, quoted, bare]) => [
      name,
      quoted?.replace(/\\(.)/g, '$1') ?? bare,
    ]),
  );

/**
 * Serves `pages` behind Digest authentication, and refuses a count that was used before. `uses` is how often a nonce is
 * valid. With `inOrder` the counts must rise, and with `latestOnly` each challenge cancels the earlier nonces.
 * `saysStale` is whether the server admits that only the nonce was at fault.
 */
export async function digestSite(pages, options = {}) {
  const { user = 'ann', password = 'pw', realm = 'the "realm", here', algorithm, qop = 'auth', extra = '' } = options;
  const { uses = Infinity, inOrder = false, latestOnly = false, saysStale = true, wrap = (own) => own } = options;
  const hashName = { 'SHA-256': 'sha256', 'SHA-512-256': 'sha512-256' }[algorithm?.replace('-sess', '')] ?? 'md5';
  const digest = (...parts) => hash(hashName, parts.join(':'));
  const counts = new Map();
  const tally = { challenges: 0, replays: 0 };

  function isSigned({ method, path, body }, fields) {
    const { nonce, nc, cnonce } = fields;
    const plainName = fields['username*']
      ? decodeURIComponent(fields['username*'].replace("UTF-8''", ''))
      : Buffer.from(fields.username ?? '', 'latin1').toString();
    const secret = digest(user, realm, password);
    const key = algorithm?.endsWith('-sess') ? digest(secret, nonce, cnonce) : secret;
    const target = fields.qop === 'auth-int' ? digest(method, path, digest(body)) : digest(method, path);
    const expected = qop ? digest(key, nonce, nc, cnonce, fields.qop, target) : digest(key, nonce, target);
    const isUser = plainName === (fields.userhash === 'true' ? digest(user, realm) : user);
    return isUser && fields.response === expected && fields.uri === path && fields.opaque === 'op';
  }

  function takeCount({ nonce, nc }) {
    const used = counts.get(nonce);
    const count = parseInt(nc, 16);
    if (used?.includes(count) && qop) tally.replays += 1;
    if (!used || used.length >= uses || (qop && used.includes(count)) || (inOrder && count < used.at(-1))) return false;
    used.push(count);
    return true;
  }

  function guard(hit, response) {
    const fields = digestFields(hit.headers.authorization);
    const isCorrect = isSigned(hit, fields);
    if (isCorrect && takeCount(fields)) {
      const page = pages[hit.path] ?? pages['*'];
      return typeof page === 'function' ? page(hit, response) : page;
    }
    const nonce = randomUUID();
    if (latestOnly) counts.clear();
    counts.set(nonce, []);
    tally.challenges += 1;
    const parameters = [
      `realm=${JSON.stringify(realm)}, nonce="${nonce}", opaque="op"`,
      algorithm && `algorithm=${algorithm}`,
      qop && `qop="${qop}"`,
      isCorrect && saysStale && 'stale=TRUE',
      extra,
    ];
    const challenge = `Digest ${parameters.filter(Boolean).join(', ')}`;
    return reply(401, 'Who is there?', { 'WWW-Authenticate': wrap(challenge), 'Set-Cookie': 'asked=1' })(hit, response);
  }

  const server = await site({ '*': guard });
  const schemes = () => server.requests.map(({ headers }) => headers.authorization?.split(' ')[0]);
  return Object.assign(server, { tally, schemes });
}
