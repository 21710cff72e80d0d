import { DownloadError, HttpError } from '../core/errors.js';
import type { Failure } from '../core/failures.js';
import type { Request } from './request.js';
import { redact, redactAll } from './url.js';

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
