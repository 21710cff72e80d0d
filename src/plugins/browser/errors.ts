import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';

/**
 * Returns the first line of a Playwright error, without a prefix such as "page.goto: " and without a final full stop.
 * The later lines are the call log, which contains whatever was typed into the page.
 */
export function summarizeError({ message }: Error): string {
  const firstLine = message.split('\n', 1)[0]!;
  return firstLine.replace(/^\w+\.\w+: (?:Error: )?|\.$/g, '');
}

/** Returns the error of a request whose tab or browser has crashed. It is transient, so the request is retried. */
export function browserCrashError(request: Request, cause?: unknown): DownloadError {
  return new DownloadError(request, 'the browser crashed', { cause, code: 'BROWSER_CRASHED', transient: true });
}
