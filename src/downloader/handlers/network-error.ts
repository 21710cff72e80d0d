import { errorCode } from '../../base/errors/errors.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import { StreamFailure } from '../clients/http2/stream-failure.js';
import { WireError } from '../clients/response-head.js';
import { PrivateAddress } from '../network/address-guard.js';
import { explainTlsError, TlsFailure } from '../network/tls-failure.js';
import { ProxyFailure } from '../proxies/route.js';

const PROBLEM_BY_CODE: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection closed before the response was complete',
  ENOTFOUND: 'its host name was not found',
  EAI_AGAIN: 'the DNS server did not answer',
  EMFILE: 'the process has too many open files. Lower CONCURRENT_REQUESTS, or raise the limit with `ulimit -n`',
};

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
  if (cause instanceof StreamFailure) {
    return new DownloadError(request, cause.message, { cause, code, transient: true });
  }
  // TLS can also fail after the handshake. A server refuses a client certificate only then, in TLS 1.3.
  const tlsFailure = cause instanceof TlsFailure ? cause : explainTlsError(cause);
  if (tlsFailure) {
    return new DownloadError(request, tlsFailure.message, { cause, code, transient: tlsFailure.transient });
  }
  const problem = `${PROBLEM_BY_CODE[code] ?? cause.message.trim()} (${code})`;
  return new DownloadError(request, problem, { cause, code, transient: !INVALID_REQUEST_CODE.test(code) });
}
