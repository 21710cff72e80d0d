import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';

/** What a Playwright error says, without its call log, which holds whatever was typed into the page. */
export function gist({ message }: Error): string {
  return message.split('\n', 1)[0]!.replace(/^\w+\.\w+: (?:Error: )?|\.$/g, '');
}

export function crashOf(request: Request, cause?: unknown): DownloadError {
  return new DownloadError(request, 'the browser crashed', { cause, code: 'BROWSER_CRASHED', transient: true });
}
