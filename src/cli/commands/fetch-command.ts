import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { escapeControls } from '../../crawler/log-text.js';
import { printError } from '../../crawler/process/print-error.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { noStartRequests, createTrialCrawler, withOpenSpider } from '../../crawler/trial.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Headers } from '../../http/headers/headers.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { ExitCode } from '../terminal/exit-codes.js';
import { openInBrowser } from './open-in-browser.js';
import { toUrl } from './target-url.js';

/** The flags of `tscrapy fetch` and `tscrapy view`. */
export interface FetchFlags extends CrawlFlags {
  headers?: boolean;
  /** `false` with --no-redirect. */
  redirect: boolean;
}

/**
 * Downloads one page through the crawler's middlewares, outside its queue. The user has named the page, so it may be a
 * local file or lie outside the spider's domains. Only start requests may read files, so the request is marked as one.
 */
export async function fetchDirectly(
  { engine, settings }: CrawlerContext,
  target: string | Request,
  redirect: boolean,
): Promise<Response> {
  const given = target instanceof Request ? target : new Request(toUrl(String(target)));
  const request = given.replace({
    meta: { isStartRequest: true, allowOffsite: true, dontRedirect: !redirect, ...given.meta },
  });
  // The setting RENDER does not apply to `engine.download`. This download stands for a page of the crawl, so it asks
  // for rendering itself.
  if (settings.get('RENDER')) request.meta.render ??= true;
  // For the same reason it asks for a session.
  if (settings.get('SESSION_POOL_SIZE') > 0 && request.meta.session === undefined) request.meta.session = 0;
  return engine.download(request).catch((error: unknown) => {
    if (!(error instanceof IgnoreRequest)) throw error;
    const advice = error.reason === 'robots' ? ' -s ROBOTSTXT_OBEY=false fetches it all the same.' : '';
    throw new TscrapyError(`${request.toString()} was dropped: ${error.message || error.reason}.${advice}`);
  });
}

async function openAndFetch(target: string, flags: FetchFlags): Promise<Response> {
  const workspace = await Workspace.open(flags);
  const url = toUrl(target);
  const spider = await workspace.findSpiderOrDefault(url, flags.spider);
  // A trial crawler has the project's settings and middlewares, but stores nothing. `withOpenSpider` opens it, runs the
  // function in place of a crawl, and closes it.
  const crawler = createTrialCrawler(spider, workspace.trialOptions(), { startRequests: noStartRequests });
  return withOpenSpider(crawler, () => fetchDirectly(crawler, url, flags.redirect));
}

/** `tscrapy fetch`: prints a page's body, or with `--headers` the headers of the request and the response. */
export async function fetchCommand(target: string, flags: FetchFlags): Promise<number> {
  const response = await openAndFetch(target, flags);
  process.stdout.write(flags.headers ? escapeControls(formatExchange(response)) : response.body);
  return exitCodeForStatus(response);
}

/** Formats the headers as curl does, with `>` before the request's lines and `<` before the response's. */
function formatExchange({ request, status, headers }: Response): string {
  const lines = [
    `> ${request.toString()}`,
    ...formatHeaders('>', request.headers),
    '>',
    `< ${status}`,
    ...formatHeaders('<', headers),
  ];
  return `${lines.join('\n')}\n`;
}

function formatHeaders(prefix: string, headers: Headers): string[] {
  return [...headers].flatMap(([name, values]) => values.map((value) => `${prefix} ${name}: ${value}`));
}

/**
 * `tscrapy view`: opens a page in the browser as the crawler has received it, and prints the path of the saved copy.
 */
export async function viewCommand(target: string, flags: FetchFlags): Promise<number> {
  const response = await openAndFetch(target, flags);
  console.log(await openInBrowser(response));
  return exitCodeForStatus(response);
}

/** Returns the exit code for a response, and prints an error if its status is 400 or above. */
function exitCodeForStatus({ request, status }: Response): number {
  if (status < 400) return ExitCode.ok;
  printError(new TscrapyError(`${request.toString()} failed: HTTP status ${status}`));
  return ExitCode.failed;
}
