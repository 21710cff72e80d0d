// Turns errors into `Failure` records, and classifies them for the handling of outages.
//
// An outage is a period in which a host, or this worker's own network, is down. A dead letter is failed work that a
// crawl keeps for a retry, together with its `Failure`.
import { DownloadError, HttpError } from '../http/errors.js';
import type { Request } from '../http/request.js';
import { redact, redactAll } from '../http/url/url.js';
import type { Failure } from './failures.js';

/** Messages are cut to this length, since one may quote a whole page and every dead letter stores one. */
const MAX_MESSAGE_LENGTH = 1000;

/** Returns the record of a failure of `request`. Passwords in URLs are masked. */
export function describeFailure(request: Request | undefined, cause: string, message: string): Failure {
  const referer = request?.headers.get('Referer') ?? null;
  return {
    url: request ? redact(request.url) : '',
    method: request?.method ?? 'GET',
    cause,
    error: redactAll(message).slice(0, MAX_MESSAGE_LENGTH).toWellFormed(),
    referer: referer === null ? null : redact(referer),
    time: new Date().toISOString(),
  };
}

/** Returns the short name by which a request's error is grouped, such as `HTTP 503` or `TIMEOUT`. */
export function failureCauseOf(error: Error): string {
  if (error instanceof HttpError) return `HTTP ${error.response.status}`;
  if (error instanceof DownloadError) return error.code;
  return error.name;
}

/** Whether a status is one that a host sends when it is down, is overloaded or has banned the crawl. */
export function isFailureStatus(status: number): boolean {
  return status >= 500 || status === 429 || status === 403;
}

const EXHAUSTION_CODES = new Set(['EMFILE', 'ENFILE', 'ENOBUFS', 'ENOMEM']);
const PROXY_CODES = new Set(['PROXY_UNREACHABLE', 'PROXY_AUTH']);

/**
 * Says whether a failed download is this worker's fault and not the site's: `proxy` if the worker's proxy is unusable,
 * and `exhaustion` if the process has run out of sockets or memory. A proxy that the spider chose for one request is
 * not the worker's. Only such a proxy is still in `meta.proxy` afterwards, since the built-in middlewares remove
 * theirs.
 */
export function workerFaultOf(error: DownloadError, request: Request): 'proxy' | 'exhaustion' | undefined {
  if (EXHAUSTION_CODES.has(error.code)) return 'exhaustion';
  return PROXY_CODES.has(error.code) && request.meta.proxy === undefined ? 'proxy' : undefined;
}
