// Digest authentication takes two middlewares, because its two steps belong at different places in the chain. The answer
// to a challenge is valid for one exchange, so it is put on the request next to the network, and taken off again before
// another middleware can copy it. The request is sent again only after the middlewares for cookies and proxies have seen
// the 401, and before the one for retries does.
import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Awaitable } from '../../base/async/awaitable.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { DigestClient, type AuthAttempt, type AuthRetry } from '../auth/digest-client.js';

/** The requests whose 401 is to be answered, each with the `meta.authRetry` of its next attempt. */
const pendingRetries = new WeakMap<Request, AuthRetry>();

/** Whether the request's response is a 401 that is about to be answered. */
export const isBeingAnswered = (request: Request): boolean => pendingRetries.has(request);

/** Sends a request's Basic credentials as Digest authentication (RFC 7616) to a site that has asked for that. */
export class DigestAuthMiddleware implements DownloaderMiddleware {
  private readonly client: DigestClient;
  private readonly attempts = new WeakMap<Request, AuthAttempt>();

  constructor(crawler: CrawlerContext) {
    this.client = new DigestClient(crawler);
  }

  processRequest(request: Request): void {
    const basic = request.headers.get('Authorization');
    if (basic === null || !/^basic /i.test(basic) || !request.address.isWeb) return;
    const attempt = this.client.begin(request, basic);
    this.attempts.set(request, attempt);
    request.headers.set('Authorization', attempt.header);
  }

  processResponse(request: Request, response: Response): Awaitable<Response> {
    const attempt = this.restoreCredentials(request);
    return attempt ? this.learnFrom(response, request, attempt) : response;
  }

  processException(request: Request): void {
    this.restoreCredentials(request);
  }

  private async learnFrom(response: Response, request: Request, attempt: AuthAttempt): Promise<Response> {
    const retry = await this.client.end(request, attempt, response);
    if (retry) pendingRetries.set(request, retry);
    return response;
  }

  private restoreCredentials(request: Request): AuthAttempt | undefined {
    const attempt = this.attempts.get(request);
    if (!attempt) return undefined;
    this.attempts.delete(request);
    request.headers.set('Authorization', attempt.basic);
    return attempt;
  }
}

/** Queues a request again if `DigestAuthMiddleware` can answer its 401. That uses none of the request's retries. */
export class AuthChallengeMiddleware implements DownloaderMiddleware {
  constructor(private readonly crawler: CrawlerContext) {}

  processResponse(request: Request, response: Response): Response | Request {
    const authRetry = response.status === 401 ? pendingRetries.get(request) : undefined;
    if (!authRetry) return response;
    pendingRetries.delete(request);
    this.crawler.stats.incValue('httpauth/challenge_count');
    this.crawler.logger.debug(`Answering the authentication challenge to ${request.toString()}.`);
    // The request goes ahead of its host's others, because a nonce soon expires.
    return request.repeat({ meta: { ...request.meta, authRetry }, priority: request.priority + 1 });
  }
}
