// Reads one attempt for signs of an outage. Nothing here has any state.
import { isFailureStatus, ownFaultOf } from '../../api/describe-failure.js';
import { CloseSpider, Interrupted } from '../../base/errors/errors.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import { firstTry } from '../../http/first-try.js';
import { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import type { Attempt } from '../attempt.js';

/** What a proxy answers when it cannot reach a site. */
const GATEWAY_STATUSES = new Set([502, 503, 504]);
/** A robots.txt that fails for one of these reasons says nothing of its host. */
const REFUSAL_CODES = new Set(['PRIVATE_ADDRESS', 'BAD_PROXY']);

/** A failure that an outage could have caused. */
export interface Symptom {
  /**
   * - `status`: the host has answered 5xx, 429 or 403.
   * - `network`: no answer came, which may be the fault of either side.
   * - `proxy`: the proxy that the settings or the environment give this worker cannot be used.
   * - `exhaustion`: this process has run out of sockets or memory.
   */
  readonly kind: 'status' | 'network' | 'proxy' | 'exhaustion';
  /** In words, for the log. */
  readonly problem: string;
  /** The status of the request's own response, if it got one. */
  readonly status?: number;
  /** The request has gone through a proxy that the settings or the environment give this worker. */
  readonly viaOwnProxy: boolean;
  /** It was robots.txt that failed, so the request itself has not been sent. */
  readonly onRobotsTxt: boolean;
}

/** Whether a request takes part in outage handling. */
export function isWatched({ address, meta }: Request): boolean {
  return address.isWeb && !meta.dontWaitForHost;
}

/** A site that has banned the crawl often still serves its robots.txt, so that one proves nothing. */
export function showsHostIsUp(request: Request, response: Response): boolean {
  return isWatched(request) && !isFailureStatus(response.status) && !isRobotsTxt(request);
}

export function isRobotsTxt({ address }: Request): boolean {
  return address.pathname === '/robots.txt';
}

export function symptomOf({ request, exchange, result }: Attempt): Symptom | undefined {
  const usesOwnProxy = (sent: Request): boolean =>
    sent.meta.proxyUsed !== undefined && request.meta.proxy === undefined;
  if (exchange instanceof Response) {
    if (!isFailureStatus(exchange.status)) return undefined;
    const mayBeFromProxy = request.meta.proxyUsed !== undefined && GATEWAY_STATUSES.has(exchange.status);
    return {
      kind: mayBeFromProxy ? 'network' : 'status',
      problem: `HTTP status ${exchange.status}`,
      status: exchange.status,
      viaOwnProxy: usesOwnProxy(request),
      onRobotsTxt: false,
    };
  }
  if (exchange instanceof DownloadError) {
    const kind = ownFaultOf(exchange, request) ?? (exchange.transient ? 'network' : undefined);
    return kind && { kind, problem: exchange.problem, viaOwnProxy: usesOwnProxy(request), onRobotsTxt: false };
  }
  if (!(result instanceof DownloadError) || result.code !== 'ROBOTSTXT_UNREACHABLE') return undefined;
  const { cause } = result;
  if (!(cause instanceof DownloadError) || REFUSAL_CODES.has(cause.code)) return undefined;
  const isDirectAnswer = cause.code === 'HTTP_STATUS' && cause.request.meta.proxyUsed === undefined;
  const kind = ownFaultOf(cause, request) ?? (isDirectAnswer ? 'status' : 'network');
  return { kind, problem: result.problem, viaOwnProxy: usesOwnProxy(cause.request), onRobotsTxt: true };
}

/**
 * What the middlewares have made of a failed exchange.
 * - `retry`: another try, which uses up one of the request's retries.
 * - `final`: a failure for the errback.
 * - `handled`: something that costs the request nothing, such as a wait for Retry-After or a stale copy from the cache.
 */
export function handlingOf({ request, result }: Attempt): 'retry' | 'final' | 'handled' {
  if (result instanceof Request) {
    return (result.meta.retryTimes ?? 0) > (request.meta.retryTimes ?? 0) ? 'retry' : 'handled';
  }
  if (result instanceof Response) return isFailureStatus(result.status) ? 'final' : 'handled';
  const isDeliberate =
    result instanceof IgnoreRequest || result instanceof CloseSpider || result instanceof Interrupted;
  return isDeliberate ? 'handled' : 'final';
}

/** The request to make again after a failure that was not its own. It has all its retries. */
export function afterOutage(request: Request, blame: 'host' | 'worker'): Request {
  const outageTimes = (request.meta.outageTimes ?? 0) + (blame === 'host' ? 1 : 0);
  return firstTry(request, { outageTimes });
}
