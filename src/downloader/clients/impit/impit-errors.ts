// Explains impit's errors in words, with the codes that the other clients give. impit describes a failure only in its
// message, which is a dump of Rust values. Every text here is a clause that follows the words `GET URL failed:`.
import { errorCode, TscrapyError } from '../../../base/errors/errors.js';
import { TlsFailure } from '../../network/tls-failure.js';
import { WireError } from '../response-head.js';

const USE_GOT = 'set HTTP_CLIENT to "got"';
const SKIP_VERIFICATION = 'turn DOWNLOAD_VERIFY_CERTIFICATES off';
const INVALID = 'its certificate is not valid:';

/** A failure of the impit client that another attempt may overcome. */
export class ImpitFailure extends TscrapyError {
  constructor(
    /** The code of the `DownloadError`. */
    readonly code: string,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(problem, options);
  }
}

/** The first row whose pattern matches the message applies. The last column says whether a retry may succeed. */
// prettier-ignore
const TLS_FAILURES: readonly [pattern: RegExp, code: string, problem: string, transient?: true][] = [
  [/InvalidCertificate\((?:UnknownIssuer|BadSignature)|CaUsedAsEndEntity/, 'UNABLE_TO_VERIFY_LEAF_SIGNATURE', `${INVALID} it is self-signed, its issuer is not trusted, or the server leaves out an intermediate certificate. Add the issuer to the file that the environment variable SSL_CERT_FILE names, or ${SKIP_VERIFICATION}`],
  [/InvalidCertificate\(Expired/, 'CERT_HAS_EXPIRED', `${INVALID} it has expired. Check this machine's clock, or ${SKIP_VERIFICATION} until the site renews it`],
  [/InvalidCertificate\(NotValidYet/, 'CERT_NOT_YET_VALID', `${INVALID} its time has not begun. Check this machine's clock, or ${SKIP_VERIFICATION}`],
  [/InvalidCertificate\(NotValidForName/, 'ERR_TLS_CERT_ALTNAME_INVALID', `${INVALID} it is for another host name. Use a name that it covers, or ${SKIP_VERIFICATION}`],
  [/InvalidCertificate\(/, 'CERT_REJECTED', `${INVALID} it fails one of impit's checks. To learn which, ${USE_GOT}, or ${SKIP_VERIFICATION}`],
  [/InvalidContentType/, 'EPROTO', 'the server does not speak TLS on this port. Try http://'],
  [/AlertReceived\(ProtocolVersion|PeerIncompatible\(\w*Version/, 'EPROTO', `the server has neither TLS 1.2 nor 1.3. To allow older versions, ${USE_GOT} and DOWNLOAD_TLS_MIN_VERSION to TLSv1.0`],
  [/AlertReceived\((?:CertificateRequired|BadCertificate)/, 'ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED', `the server asks for a client certificate. Name one in DOWNLOAD_CLIENT_CERTIFICATES, and ${USE_GOT}`],
  [/AlertReceived\(UnrecognisedName/, 'EPROTO', 'the server has no TLS certificate for this host name. Check the name, with and without "www.", or try http://'],
  [/handshakeeof/, 'ECONNRESET', 'the server closed the connection during the TLS handshake. It may be overloaded, or may refuse this client', true],
  [/AlertReceived\(|PeerIncompatible|PeerMisbehaved|InvalidMessage|DecryptError/, 'EPROTO', `TLS failed with the server. It may have only old ciphers, which impit lacks, or want a client certificate. To read such a server, ${USE_GOT}`, true],
];

const CLOSED =
  /Remoteprotocolerror|IncompleteMessage|ConnectionReset|BrokenPipe|UnexpectedEof|Canceled|ChannelClosed|GoAway\(/;

/** impit breaks its dumps into indented lines, so they are matched without their white space. */
const dumpOf = (error: Error): string => error.message.replace(/url: "[^"]*"|\s+/g, '');

/** Whether an HTTP/1.1 connection has ended while a body was being read. */
export function isEndOfConnection(error: Error): boolean {
  return dumpOf(error).includes('hyper::Error(Body,Custom{kind:UnexpectedEof');
}

/** Whether an explained error is about a response that the usual client may be able to repair or to get otherwise. */
export function isUnreadableByImpit(error: Error): boolean {
  const code = errorCode(error);
  if (code === 'BAD_RESPONSE' || code === 'BAD_CODING') return true;
  // `Library` marks a stream that impit itself has reset, as it does for a head that is malformed or too large.
  return code === 'HTTP2_ERROR' && /HTTP_1_1_REQUIRED|,Library/.test(dumpOf(error.cause as Error));
}

/** Returns the error to report for one of impit's. `decodedCoding` is the content coding that impit was decoding. */
export function explainImpitError(cause: Error, decodedCoding: string | undefined): Error {
  const dump = dumpOf(cause);
  const tlsFailure = TLS_FAILURES.find(([pattern]) => pattern.test(dump));
  if (tlsFailure) {
    const [, code, problem, transient = false] = tlsFailure;
    return new TlsFailure(problem, code, transient, { cause });
  }
  const failure = (code: string, problem: string): Error => new ImpitFailure(code, problem, { cause });
  if (dump.includes('Toomanyopenfiles')) return failure('EMFILE', 'the process has too many open files');
  // An error of the connection comes from hyper, the HTTP library. Any other error in a body is the decoder's.
  if (decodedCoding && !dump.includes('hyper::')) {
    return failure('BAD_CODING', `its body is not valid ${decodedCoding}`);
  }
  if (dump.includes('Parse(TooLarge')) {
    return new WireError('BAD_RESPONSE', 'its head is too large for impit, or has over 100 headers');
  }
  if (/Parse\(|kind:Invalid(?:Input|Data)/.test(dump)) {
    return new WireError('BAD_RESPONSE', 'it is not valid HTTP');
  }
  if (dump.includes('HTTP_1_1_REQUIRED')) {
    return failure('HTTP2_ERROR', 'the server asks for HTTP/1.1, to which impit cannot change');
  }
  const resetReason = /Reset\(StreamId\(\d+,?\),(\w+)/.exec(dump)?.[1];
  if (resetReason) return failure('HTTP2_ERROR', `its HTTP/2 stream was reset with ${resetReason}`);
  if (CLOSED.test(dump)) return failure('ECONNRESET', 'the connection closed before the response was complete');
  return failure('NETWORK', `the impit client gave up on it. To learn why, ${USE_GOT}`);
}
