// Reads the TLS parameters of a PostgreSQL URL as libpq, and so psql, does. The pg package has rules of its own: no TLS
// by default, no fallback, and full verification for every mode but `disable`.
import { existsSync, readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { checkServerIdentity, type ConnectionOptions, type PeerCertificate } from 'node:tls';
import { describeValue, errorCode, TscrapyError, UsageError } from '../../../base/errors/errors.js';
import { asClause } from '../../../base/text/wording.js';

/** `no-verify` is pg's own: TLS with no verification, even if there is a root certificate. */
const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'] as const;
type SslMode = (typeof SSL_MODES)[number];

/** The modes that the parameter `ssl` stands for. libpq knows only `true`, and the others are pg's. */
const SSL_FLAGS: Readonly<Record<string, SslMode>> = {
  true: 'require',
  false: 'disable',
  '1': 'verify-full',
  '0': 'disable',
  'no-verify': 'no-verify',
};

/** The parameters that name a file, each with its default in libpq's folder. */
const FILES = { sslrootcert: 'root.crt', sslcrl: 'root.crl', sslcert: 'postgresql.crt', sslkey: 'postgresql.key' };
const TLS_PARAMETERS = new Set(['ssl', 'sslmode', 'sslpassword', 'uselibpqcompat', ...Object.keys(FILES)]);

/**
 * Returns the value of pg's option `ssl` for one attempt to connect. If it throws, as for an unreadable file, the
 * attempt has failed.
 */
export type Transport = () => ConnectionOptions | false;

/** Returns the URL without its TLS parameters, with which pg would override the option `ssl`. */
export function withoutTlsParameters(url: string): string {
  const { base, query } = splitUrl(url);
  const kept = query.split('&').filter((pair) => pair !== '' && !TLS_PARAMETERS.has(pair.split('=')[0]!));
  return kept.length > 0 ? `${base}?${kept.join('&')}` : base;
}

/** Returns the ways to connect to `host` that the URL and the environment allow, in the order to try them. */
export function transportsFor(url: string, host: string): Transport[] {
  const parameters = new Map(new URLSearchParams(splitUrl(url).query));
  const mode = sslModeOf(parameters);
  const isUnixSocket = host.startsWith('/');
  const plain: Transport = () => false;
  if (mode === 'disable' || isUnixSocket) return [plain];
  const tls: Transport = () => ({
    ...verificationOptions(mode, parameters, host),
    ...clientCertificateOptions(parameters),
  });
  if (mode === 'allow') return [plain, tls];
  return mode === 'prefer' ? [tls, plain] : [tls];
}

type UrlParameters = ReadonlyMap<string, string>;

function splitUrl(url: string): { base: string; query: string } {
  const queryStart = url.indexOf('?');
  return queryStart < 0
    ? { base: url, query: '' }
    : { base: url.slice(0, queryStart), query: url.slice(queryStart + 1) };
}

/** Returns a parameter of the URL, or else its environment variable. */
function valueOf(parameters: UrlParameters, name: string): string | undefined {
  return parameters.get(name) || process.env[`PG${name.toUpperCase()}`] || undefined;
}

function sslModeOf(parameters: UrlParameters): SslMode {
  const flag = parameters.get('ssl');
  if (flag && !Object.hasOwn(SSL_FLAGS, flag)) {
    throw new UsageError(`ssl is ${describeValue(flag)}. Use sslmode in its place.`);
  }
  const writtenMode = parameters.get('sslmode') || (flag && SSL_FLAGS[flag]) || process.env.PGSSLMODE;
  const trustsSystem = valueOf(parameters, 'sslrootcert') === 'system';
  if (!writtenMode) {
    const impliesVerification = trustsSystem || valueOf(parameters, 'sslnegotiation') === 'direct';
    return impliesVerification ? 'verify-full' : 'prefer';
  }

  const mode = SSL_MODES.find((name) => name === writtenMode);
  if (!mode) throw new UsageError(`sslmode is ${describeValue(writtenMode)}. Use one of ${SSL_MODES.join(', ')}.`);
  if (trustsSystem && mode !== 'verify-full') {
    throw new UsageError(`sslmode=${mode} is too weak for sslrootcert=system. Use sslmode=verify-full.`);
  }
  return mode;
}

/** Returns the content of the file that a parameter names, or of its default. A missing file is no error to libpq. */
function readParameterFile(parameters: UrlParameters, name: keyof typeof FILES): string | undefined {
  const path = valueOf(parameters, name) ?? findDefaultFile(FILES[name]);
  if (path === undefined) return undefined;
  try {
    return readFileSync(path, 'utf8');
  } catch (cause) {
    if (errorCode(cause) === 'ENOENT' || errorCode(cause) === 'ENOTDIR') return undefined;
    throw new TscrapyError(`the file of ${name} cannot be read (${asClause(cause)})`, { cause });
  }
}

/** Returns the path of a file in libpq's folder. A user in a container may have no home folder, or may not enter it. */
function findDefaultFile(name: string): string | undefined {
  let folder: string;
  try {
    folder =
      process.platform === 'win32' ? join(process.env.APPDATA ?? '', 'postgresql') : join(homedir(), '.postgresql');
  } catch (error) {
    if (errorCode(error) === 'ERR_SYSTEM_ERROR') return undefined;
    throw error;
  }
  const path = join(folder, name);
  return existsSync(path) ? path : undefined;
}

/**
 * Returns the options that say how the server's certificate is checked. As in libpq, a root certificate turns that on.
 */
function verificationOptions(mode: SslMode, parameters: UrlParameters, host: string): ConnectionOptions {
  if (mode === 'no-verify') return { rejectUnauthorized: false };
  const checkHost = (_name: string, certificate: PeerCertificate): Error | undefined => checkName(host, certificate);
  const rootFile = valueOf(parameters, 'sslrootcert');
  if (rootFile === 'system') return { checkServerIdentity: checkHost };

  const ca = readParameterFile(parameters, 'sslrootcert');
  if (ca !== undefined) {
    const crl = readParameterFile(parameters, 'sslcrl');
    return { ca, crl, checkServerIdentity: mode === 'verify-full' ? checkHost : () => undefined };
  }
  if (mode !== 'verify-ca' && mode !== 'verify-full') return { rejectUnauthorized: false };
  if (rootFile !== undefined) throw new UsageError(`sslrootcert names ${rootFile}, which does not exist.`);
  // Anyone can get a certificate from Node's public CAs, so with those the name is checked even under verify-ca.
  return { checkServerIdentity: checkHost };
}

/**
 * Unlike Node, libpq matches an IP address with the DNS names and the Common Name of a certificate that lists no
 * address.
 */
function checkName(host: string, certificate: PeerCertificate): Error | undefined {
  const names = certificate.subjectaltname?.split(', ') ?? [];
  if (isIP(host) !== 0 && !names.some((name) => name.startsWith('IP Address:'))) {
    if (names.includes(`DNS:${host}`) || certificate.subject.CN === host) return undefined;
  }
  return checkServerIdentity(host, certificate);
}

function clientCertificateOptions(parameters: UrlParameters): ConnectionOptions {
  const cert = readParameterFile(parameters, 'sslcert');
  if (cert === undefined) return {};
  const key = readParameterFile(parameters, 'sslkey');
  if (key === undefined) throw new UsageError('there is a client certificate but no key. Name its file with sslkey.');
  return { cert, key, passphrase: parameters.get('sslpassword') };
}
