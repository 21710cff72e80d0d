import { DownloadError, HttpError } from '../http/errors.js';
import type { Request } from '../http/request.js';
import { redact, redactAll } from '../http/url/url.js';
import type { Failure } from './failures.js';

/** A message may quote a whole page, and a store keeps one for every dead letter. */
const MAX_MESSAGE_LENGTH = 1000;

/** Describes a failure of `request`, without any password. */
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

/** The name under which a failed request is grouped. */
export function causeOf(error: Error): string {
  if (error instanceof HttpError) return `HTTP ${error.response.status}`;
  if (error instanceof DownloadError) return error.code;
  return error.name;
}

/** Whether a status is one that a host gives when it is down, is overloaded or has banned the crawl. */
export function isFailureStatus(status: number): boolean {
  return status >= 500 || status === 429 || status === 403;
}

const EXHAUSTION_CODES = new Set(['EMFILE', 'ENFILE', 'ENOBUFS', 'ENOMEM']);
const PROXY_CODES = new Set(['PROXY_UNREACHABLE', 'PROXY_AUTH']);

/**
 * Says whether a download has failed through this worker's own proxy, or because the process has run out of something.
 * The built-in middlewares take their proxy off a request again, so a proxy that is still there is the request's own.
 */
export function ownFaultOf(error: DownloadError, request: Request): 'proxy' | 'exhaustion' | undefined {
  if (EXHAUSTION_CODES.has(error.code)) return 'exhaustion';
  return PROXY_CODES.has(error.code) && request.meta.proxy === undefined ? 'proxy' : undefined;
}
