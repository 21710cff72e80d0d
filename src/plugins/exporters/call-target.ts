import type { Response } from 'got';
import type { CrawlerContext } from '../../api/context.js';
import { version } from '../../base/version.js';

/** One HTTP request to the server that an exporter sends records to. */
export interface TargetCall {
  readonly method: 'GET' | 'POST' | 'PUT';
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly timeoutSeconds: number;
}

/**
 * Makes one request to a batch target, and returns the response whatever its status. It does not use the downloader:
 * robots.txt, the crawl's delays and its proxies are for the sites that it visits.
 */
export async function callTarget({ engine }: CrawlerContext, call: TargetCall): Promise<Response<string>> {
  const { default: got } = await import('got');
  return got(call.url, {
    method: call.method,
    body: call.body,
    headers: { 'user-agent': `tscrapy/${version}`, ...call.headers },
    timeout: { request: call.timeoutSeconds * 1000 },
    retry: { limit: 0 },
    followRedirect: false,
    throwHttpErrors: false,
    signal: engine.signal,
  });
}
