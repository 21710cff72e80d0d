import { errorCode } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { ProxyFailure } from '../proxies/route.js';
import { PrivateAddress } from '../network/address-guard.js';
import { WireError } from '../clients/http1/head.js';

const PROBLEM_BY_CODE: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection closed before the response was complete',
  ENOTFOUND: 'its host name was not found',
  EAI_AGAIN: 'the DNS server did not answer',
};

/** The codes for a server certificate that fails verification. An `_ALERT_` is about the client's certificate. */
const BAD_CERTIFICATE_CODE = /^(?!.*_ALERT_).*CERT|^UNABLE_TO_|^HOSTNAME_MISMATCH$/;
/** Node's codes for a request that it refuses to send, which no retry can change. */
const INVALID_REQUEST_CODE = /^(?:ERR_INVALID_|ERR_UNESCAPED_)/;

/**
 * Converts an error of Node or of the HTTP client to a `DownloadError` that explains it and says whether to retry. Each
 * text here follows the words `GET URL failed:` in the error's message, so "its" refers to the request. Only an error
 * that is marked `transient` is retried.
 */
export function toDownloadError(request: Request, cause: Error): DownloadError {
  const code = errorCode(cause) ?? 'NETWORK';
  if (cause instanceof PrivateAddress) return new DownloadError(request, cause.message, { cause, code });
  if (code === 'HEAD_TOO_LARGE') {
    return new DownloadError(request, "the response's head is larger than DOWNLOAD_MAX_HEADER_SIZE", { cause, code });
  }
  // The server's bytes were not a valid HTTP response.
  if (cause instanceof WireError) {
    return new DownloadError(request, `the response cannot be read: ${cause.message}`, {
      cause,
      code,
      transient: true,
    });
  }
  if (cause instanceof ProxyFailure) {
    return new DownloadError(request, cause.message, { cause, code, transient: code !== 'PROXY_AUTH' });
  }
  if (code.endsWith('ALERT_CERTIFICATE_REQUIRED')) {
    const problem = 'the server asks for a client certificate. Name one in DOWNLOAD_CLIENT_CERTIFICATES';
    return new DownloadError(request, problem, { cause, code });
  }
  // These are OpenSSL's messages for a reply in plain text.
  if (/wrong version number|packet length too long/.test(cause.message)) {
    return new DownloadError(request, 'the server does not speak TLS on this port. Try http://', { cause, code });
  }
  if (BAD_CERTIFICATE_CODE.test(code)) {
    const advice = 'Trust its issuer through DOWNLOAD_CA_FILE, or turn DOWNLOAD_VERIFY_CERTIFICATES off';
    return new DownloadError(request, `its certificate is not valid (${cause.message}). ${advice}`, { cause, code });
  }
  const problem = `${PROBLEM_BY_CODE[code] ?? cause.message.trim()} (${code})`;
  return new DownloadError(request, problem, { cause, code, transient: !INVALID_REQUEST_CODE.test(code) });
}
