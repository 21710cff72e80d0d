// The arithmetic of HTTP Digest authentication (RFC 7616, which includes RFC 2617 and RFC 2069). All text here is a byte
// string, with one Latin-1 character for each byte, as headers are received and sent.
import { hash } from 'node:crypto';
import { escapeBytes, NON_ASCII, utf8Bytes } from '../../http/encoding/percent.js';
import type { Challenge } from '../../http/headers/www-authenticate.js';
import type { Request } from '../../http/request.js';
import { requestTarget } from '../clients/request-head.js';

/** Node's name for each algorithm that a server may ask for. */
const HASH_NAMES = new Map([
  ['md5', 'md5'],
  ['sha-256', 'sha256'],
  ['sha-512-256', 'sha512-256'],
]);
const SESSION_SUFFIX = /-sess$/i;
/** The qualities of protection, in the order of preference. `auth-int` also signs the body. */
const QOPS = ['auth', 'auth-int'];

/** A Digest challenge that can be answered. It is plain data, so that it can be stored with a request. */
export interface DigestChallenge {
  readonly realm: string;
  readonly nonce: string;
  readonly opaque?: string;
  /** The algorithm as the server has spelt it. The default is MD5. */
  readonly algorithm?: string;
  /** The chosen quality of protection. It is missing if the server offers none. */
  readonly qop?: string;
  /** The server wants a hash in place of the user name. */
  readonly hashesUser: boolean;
  /** The server has said that it reads credentials as UTF-8. */
  readonly isUtf8: boolean;
  /** The server has refused the last answer only because its nonce was too old. */
  readonly isStale: boolean;
}

/** A user name and a password, as byte strings. */
export interface Credentials {
  readonly user: string;
  readonly password: string;
}

/** One use of a challenge's nonce: its number, from 1, and the client's own nonce. */
export interface NonceUse {
  readonly count: number;
  readonly cnonce: string;
}

/** Returns the first Digest challenge that can be answered. A server lists the one that it prefers first. */
export function chooseDigestChallenge(challenges: readonly Challenge[]): DigestChallenge | undefined {
  return challenges.map(toDigestChallenge).find((challenge) => challenge !== undefined);
}

/** Whether the challenge's algorithm derives a session key from the client's nonce. */
export const usesSessionKey = ({ algorithm = '' }: DigestChallenge): boolean => SESSION_SUFFIX.test(algorithm);

/** Returns the Authorization header that answers a challenge for this request. */
export function digestAuthorization(
  { address, body, method }: Request,
  challenge: DigestChallenge,
  credentials: Credentials,
  { count, cnonce }: NonceUse,
): string {
  const { algorithm, nonce, opaque, qop, realm } = challenge;
  const hashName = hashNameOf(algorithm)!;
  const digest = (...parts: string[]): string => hash(hashName, Buffer.from(parts.join(':'), 'latin1'));
  const user = challenge.isUtf8 ? toNfc(credentials.user) : credentials.user;
  const password = challenge.isUtf8 ? toNfc(credentials.password) : credentials.password;
  const uri = requestTarget(address);
  const nc = count.toString(16).padStart(8, '0');

  const secret = digest(user, realm, password);
  const key = usesSessionKey(challenge) ? digest(secret, nonce, cnonce) : secret;
  const target = qop === 'auth-int' ? digest(method, uri, hash(hashName, body ?? '')) : digest(method, uri);
  const response = qop ? digest(key, nonce, nc, cnonce, qop, target) : digest(key, nonce, target);

  const fields = [
    challenge.hashesUser ? `username="${digest(user, realm)}"` : userField(user, challenge),
    `realm=${quote(realm)}`,
    `nonce=${quote(nonce)}`,
    `uri=${quote(uri)}`,
  ];
  if (algorithm) fields.push(`algorithm=${algorithm}`);
  fields.push(`response="${response}"`);
  if (opaque !== undefined) fields.push(`opaque=${quote(opaque)}`);
  if (qop) fields.push(`qop=${qop}`, `nc=${nc}`);
  if (qop || usesSessionKey(challenge)) fields.push(`cnonce="${cnonce}"`);
  if (challenge.hashesUser) fields.push('userhash=true');
  return `Digest ${fields.join(', ')}`;
}

function toDigestChallenge({ scheme, parameters }: Challenge): DigestChallenge | undefined {
  const lowerCased = (name: string): string => parameters.get(name)?.toLowerCase() ?? '';
  const nonce = parameters.get('nonce');
  const algorithm = parameters.get('algorithm') || undefined;
  const offeredQops: string[] = lowerCased('qop').match(/[^\s,]+/g) ?? [];
  const qop = QOPS.find((name) => offeredQops.includes(name));
  const isSupported = hashNameOf(algorithm) !== undefined && (qop !== undefined || offeredQops.length === 0);
  if (scheme !== 'digest' || nonce === undefined || !isSupported) return undefined;
  return {
    realm: parameters.get('realm') ?? '',
    nonce,
    opaque: parameters.get('opaque'),
    algorithm,
    qop,
    hashesUser: lowerCased('userhash') === 'true',
    isUtf8: lowerCased('charset') === 'utf-8',
    isStale: lowerCased('stale') === 'true',
  };
}

function hashNameOf(algorithm = 'MD5'): string | undefined {
  return HASH_NAMES.get(algorithm.replace(SESSION_SUFFIX, '').toLowerCase());
}

/**
 * A server that names a charset knows RFC 7616, and so `username*`. Any other gets the name's bytes as they are, as it
 * does from Chromium and curl, unless a header cannot hold them.
 */
function userField(user: string, { isUtf8 }: DigestChallenge): string {
  const needsEscapes = /[^ -~\x80-\xff]/.test(user) || (isUtf8 && NON_ASCII.test(user));
  return needsEscapes ? `username*=UTF-8''${escapeBytes(user, /[^\w.~-]/g)}` : `username=${quote(user)}`;
}

const quote = (text: string): string => `"${text.replace(/["\\]/g, '\\$&')}"`;

const toNfc = (bytes: string): string => utf8Bytes(Buffer.from(bytes, 'latin1').toString().normalize('NFC'));
