import type { CrawlerContext } from '../../api/context.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { printable } from '../../crawler/log-text.js';
import { printError } from '../../crawler/process/report.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { trialCrawler, withOpenSpider } from '../../crawler/trial.js';
import { IgnoreRequest } from '../../http/errors.js';
import type { Headers } from '../../http/headers/headers.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { Exit } from '../terminal/exit-codes.js';
import { toUrl } from './target-url.js';
import { view } from './open-in-browser.js';

export interface FetchFlags extends CrawlFlags {
  headers?: boolean;
  /** `false` with --no-redirect. */
  redirect: boolean;
}

/** Downloads what the user has asked for by name, which may so be a file, or lie outside the spider's domains. */
export async function fetchFor(
  { engine, settings }: CrawlerContext,
  target: string | Request,
  redirect: boolean,
): Promise<Response> {
  const given = target instanceof Request ? target : new Request(toUrl(String(target)));
  const request = given.replace({
    meta: { isStartRequest: true, allowOffsite: true, dontRedirect: !redirect, ...given.meta },
  });
  // RENDER passes side trips by, and this one stands for a page of the crawl.
  if (settings.get('RENDER')) request.meta.render ??= true;
  return engine.download(request).catch((error: unknown) => {
    if (!(error instanceof IgnoreRequest)) throw error;
    const advice = error.reason === 'robots' ? ' -s ROBOTSTXT_OBEY=false fetches it all the same.' : '';
    throw new TscrapyError(`${request.toString()} was dropped: ${error.message || error.reason}.${advice}`);
  });
}

async function fetchOnce(target: string, flags: FetchFlags): Promise<Response> {
  const workspace = await Workspace.open(flags);
  const url = toUrl(target);
  const crawler = trialCrawler(await workspace.spiderOrPlain(url, flags.spider), workspace.trialOptions());
  return withOpenSpider(crawler, () => fetchFor(crawler, url, flags.redirect));
}

export async function fetchCommand(target: string, flags: FetchFlags): Promise<number> {
  const response = await fetchOnce(target, flags);
  const { request, status, headers, body } = response;
  const lines = (mark: string, first: string, fields: Headers): string[] =>
    [first, ...[...fields].flatMap(([name, values]) => values.map((value) => `${name}: ${value}`))].map(
      (line) => `${mark} ${line}\n`,
    );
  const head = [...lines('>', request.toString(), request.headers), '>\n', ...lines('<', String(status), headers)].join(
    '',
  );
  process.stdout.write(flags.headers ? printable(head) : body);
  return exitCodeOfStatus(response);
}

export async function viewCommand(target: string, flags: FetchFlags): Promise<number> {
  const response = await fetchOnce(target, flags);
  console.log(await view(response));
  return exitCodeOfStatus(response);
}

function exitCodeOfStatus({ request, status }: Response): number {
  if (status < 400) return Exit.ok;
  printError(new TscrapyError(`${request.toString()} failed: HTTP status ${status}`));
  return Exit.failed;
}
