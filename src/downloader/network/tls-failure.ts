// Explains TLS failures in words, each with its way out. Every text is a clause that follows the words
// `GET URL failed:`, so "its certificate" is that of the request's server.
import type { PeerCertificate, TLSSocket } from 'node:tls';
import { errorCode, TscrapyError } from '../../base/errors/errors.js';

const SKIP_VERIFICATION = 'turn DOWNLOAD_VERIFY_CERTIFICATES off';
const ALLOW_OLD_TLS = 'Set DOWNLOAD_TLS_MIN_VERSION to TLSv1.0';
const MAX_LISTED_NAMES = 5;
/** The reasons that different versions of OpenSSL give for a Diffie-Hellman group that is too small. */
const WEAK_GROUP = /dh key too small|dh param|modulus too small|unknown security bits/;

/** A TLS connection could not be made, or has broken. */
export class TlsFailure extends TscrapyError {
  constructor(
    problem: string,
    /** The code of the `DownloadError`. */
    readonly code: string,
    /** Whether another attempt may succeed. */
    readonly transient: boolean,
    options?: ErrorOptions,
  ) {
    super(problem, options);
  }
}

interface Explanation {
  /** Matches OpenSSL's reason, in lower case and with spaces between its words. */
  readonly reason: RegExp;
  readonly problem: string;
  readonly transient?: boolean;
}

/** The first explanation that matches applies. An "alert" is an error that the server has sent. */
const EXPLANATIONS: readonly Explanation[] = [
  {
    // These are the reasons for a reply in plain text.
    reason: /wrong version number|packet length too long|record layer failure|unknown protocol|https? request/,
    problem: 'the server does not speak TLS on this port. Try http://',
  },
  {
    reason: /unsupported protocol|alert protocol version|no protocols available|version too low/,
    problem: `the server has no TLS version that the crawl allows. ${ALLOW_OLD_TLS} to allow TLS 1.0 and 1.1, which are no longer safe`,
  },
  {
    reason: /alert certificate required/,
    problem: 'the server asks for a client certificate. Name one in DOWNLOAD_CLIENT_CERTIFICATES',
  },
  {
    reason:
      /alert (?:(?:bad|unsupported) certificate|certificate (?:expired|revoked|unknown)|unknown ca|access denied)/,
    problem:
      'the server refused the client certificate, or the lack of one. Name one that it accepts in DOWNLOAD_CLIENT_CERTIFICATES',
  },
  {
    reason: /unrecognized name/,
    problem:
      'the server has no TLS certificate for this host name. Check the name, with and without "www.", or try http://',
  },
  {
    reason: new RegExp(`${WEAK_GROUP.source}|key too small|wrong signature type|legacy sigalg|md too weak`),
    problem: `the server's TLS keys or signatures are too weak to be safe. ${ALLOW_OLD_TLS} to accept them`,
  },
  {
    reason: /alert (?:handshake failure|insufficient security)|no (?:shared cipher|ciphers available)|wrong cipher/,
    problem:
      'the server refused the TLS handshake. If it is very old, set DOWNLOAD_TLS_MIN_VERSION to TLSv1.0. ' +
      'If it wants a client certificate, name one in DOWNLOAD_CLIENT_CERTIFICATES. It may also not serve this host name',
    transient: true,
  },
  {
    reason: /no application protocol/,
    problem:
      'the server accepts neither HTTP/2 nor HTTP/1.1 in the TLS handshake. Check the port, or turn HTTP2_ENABLED off',
  },
  {
    reason: /renegotiation/,
    problem:
      'the server tried to renegotiate TLS, as one does that wants a client certificate. Name one in DOWNLOAD_CLIENT_CERTIFICATES',
  },
  {
    reason: /alert internal error/,
    problem:
      'the server reported an error of its own in the TLS handshake, as one does that has no certificate for this host name. Check the name, or try again later',
    transient: true,
  },
  {
    reason: /bad record mac|decryption failed|decrypt error|record overflow|unexpected (?:record|message|eof)/,
    problem:
      'the TLS connection was damaged on its way. If that happens again, look for a proxy or a firewall that alters it',
    transient: true,
  },
];

/** Returns the explanation of an error of OpenSSL's, or `undefined` if the error is of another kind. */
export function explainTlsError(cause: Error, code = errorCode(cause) ?? 'EPROTO'): TlsFailure | undefined {
  const reason = reasonOf(cause);
  if (reason === undefined) return undefined;
  const known = EXPLANATIONS.find((explanation) => explanation.reason.test(reason));
  if (known) return new TlsFailure(known.problem, code, known.transient ?? false, { cause });
  const problem = `TLS failed with the server (${reason}). If the server is very old, set DOWNLOAD_TLS_MIN_VERSION to TLSv1.0. Otherwise try again later`;
  return new TlsFailure(problem, code, true, { cause });
}

/** Returns the error to report for a handshake that has failed with `cause`. */
export function handshakeFailure(cause: Error): Error {
  const code = errorCode(cause);
  if (code === 'ECONNRESET' || code === 'EPIPE') {
    const problem =
      'the server closed the connection during the TLS handshake. It may be overloaded, or may refuse this client ' +
      '(see HTTP_CLIENT). If it is very old, set DOWNLOAD_TLS_MIN_VERSION to TLSv1.0';
    return new TlsFailure(problem, code, true, { cause });
  }
  // OpenSSL's codes change with its version, so all its failures in a handshake share the code of a protocol error.
  return explainTlsError(cause, 'EPROTO') ?? cause;
}

/** Whether a handshake has failed because the server's Diffie-Hellman group is too small. */
export function isWeakDiffieHellman(error: unknown): boolean {
  const reason = error instanceof TlsFailure && error.cause instanceof Error ? reasonOf(error.cause) : undefined;
  return reason !== undefined && WEAK_GROUP.test(reason);
}

/** Returns OpenSSL's reason for an error, such as `wrong version number`, without its file names and numbers. */
function reasonOf(error: Error): string | undefined {
  const fromCode = /^ERR_(?:SSL|TLS|OSSL)_(.+)/.exec(errorCode(error) ?? '')?.[1];
  if (fromCode !== undefined) return fromCode.toLowerCase().replaceAll('_', ' ');
  // An error that ends a write has the code EPROTO, and a message like `…:SSL routines:FUNCTION:REASON:FILE:LINE`.
  return /SSL routines:[^:]*:([^:]+)/.exec(error.message)?.[1];
}

/** Explains why the certificate of a socket that is not `authorized` was not trusted. */
export function certificateFailure(socket: TLSSocket, serverName: string): TlsFailure {
  // Despite its declared type, `authorizationError` is the code of the error.
  const code = String(socket.authorizationError);
  const problem = certificateProblem(code, socket.getPeerCertificate(), serverName);
  return new TlsFailure(`its certificate is not valid: ${problem}`, code, false);
}

function certificateProblem(code: string, certificate: Partial<PeerCertificate>, serverName: string): string {
  const issuer = String(certificate.issuer?.CN ?? certificate.issuer?.O ?? 'its issuer');
  switch (code) {
    case 'UNABLE_TO_VERIFY_LEAF_SIGNATURE': {
      const issuerUrl = certificate.infoAccess?.['CA Issuers - URI']?.[0];
      const source = issuerUrl ? `Download it from ${issuerUrl}` : 'Get it from the issuer';
      return (
        `the server does not send the certificate of its issuer, "${issuer}". That is usually a missing intermediate ` +
        `certificate, which browsers fetch by themselves. ${source} and name it in DOWNLOAD_CA_FILE, or ${SKIP_VERIFICATION}`
      );
    }
    case 'DEPTH_ZERO_SELF_SIGNED_CERT':
      return `it is self-signed. Name it in DOWNLOAD_CA_FILE, or ${SKIP_VERIFICATION}`;
    case 'SELF_SIGNED_CERT_IN_CHAIN':
    case 'UNABLE_TO_GET_ISSUER_CERT':
    case 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY':
      return (
        `its issuer, "${issuer}", leads to no trusted authority, as with a private authority or a proxy that inspects ` +
        `TLS. Name the root certificate and any missing intermediate one in DOWNLOAD_CA_FILE, or ${SKIP_VERIFICATION}`
      );
    case 'CERT_HAS_EXPIRED': {
      const hasLeafExpired = Date.parse(certificate.valid_to ?? '') < Date.now();
      const what = hasLeafExpired ? `it expired on ${certificate.valid_to}` : "an issuer's certificate has expired";
      return `${what}. Check this machine's clock, or ${SKIP_VERIFICATION} until the site renews it`;
    }
    case 'CERT_NOT_YET_VALID':
      return `it is valid only from ${certificate.valid_from}. Check this machine's clock, or ${SKIP_VERIFICATION}`;
    case 'ERR_TLS_CERT_ALTNAME_INVALID':
    case 'HOSTNAME_MISMATCH':
      return `it is for ${namesOf(certificate)}, and not for ${serverName}. Use a name that it covers, or ${SKIP_VERIFICATION}`;
    case 'UNSPECIFIED':
      // Node has no code of its own for a key or a signature that is below OpenSSL's security level.
      return `its key or signature may be too weak to be safe. ${ALLOW_OLD_TLS} to accept weak ones, or ${SKIP_VERIFICATION}`;
    default:
      return `it fails a check (${code.toLowerCase().replaceAll('_', ' ')}). Tell the site's owner, or ${SKIP_VERIFICATION}`;
  }
}

function namesOf({ subjectaltname, subject }: Partial<PeerCertificate>): string {
  const names = subjectaltname?.split(', ').map((entry) => entry.replace(/^(?:DNS|IP Address):/, ''));
  if (!names) return String(subject?.CN ?? 'no name');
  const listed = names.slice(0, MAX_LISTED_NAMES).join(', ');
  return names.length > MAX_LISTED_NAMES ? `${listed} and others` : listed;
}
