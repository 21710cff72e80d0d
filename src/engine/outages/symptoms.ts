// Pure functions that read one download attempt for signs of an outage: of the host, or of this worker's own network.
//
// An outage is a period in which a host is down. An attempt is one pass of a request through the downloader. Its
// `exchange` is the network's own response or error, and its `result` is what the middlewares made of that.
// `OutageDetector` uses these functions to decide whose fault a failure is.
import { isFailureStatus, workerFaultOf } from '../../api/describe-failure.js';
import { CloseSpider, Interrupted } from '../../base/errors/errors.js';
import { DownloadError, IgnoreRequest } from '../../http/errors.js';
import { asFirstAttempt } from '../../http/first-try.js';
import { Request } from '../../http/request.js';
import { Response } from '../../http/response.js';
import { isTemporaryRedirect } from '../../http/session-meta.js';
import type { Attempt } from '../attempt.js';

/** What a proxy answers when it cannot reach a site. */
const GATEWAY_STATUSES = new Set([502, 503, 504]);
/** A robots.txt that fails for one of these reasons says nothing about its host: tscrapy itself refused to send it. */
const REFUSAL_CODES = new Set(['PRIVATE_ADDRESS', 'BAD_PROXY']);

/** A failure that an outage could have caused. */
export interface Symptom {
  /**
   * - `status`: the host has answered 5xx, 429 or 403, or with a response that blocks the request's session.
   * - `network`: no response arrived, which may be the fault of either side.
   * - `proxy`: the proxy that this worker has from its settings or environment cannot be used.
   * - `exhaustion`: this process has run out of sockets or memory.
   */
  readonly kind: 'status' | 'network' | 'proxy' | 'exhaustion';
  /** What went wrong, in words, for the log. */
  readonly problem: string;
  /** The status of the request's own response, if it got one. */
  readonly status?: number;
  /** The request has gone through a proxy that this worker has from its settings or environment. */
  readonly viaWorkerProxy: boolean;
  /** It was robots.txt that failed, so the request itself has not been sent. */
  readonly onRobotsTxt: boolean;
}

/** Whether a request's failures count toward an outage, and whether the request waits during one. */
export function takesPartInOutages({ address, meta }: Request): boolean {
  return address.isWeb && !meta.dontWaitForHost;
}

/**
 * Whether a response proves that its host is up. robots.txt does not, since a site that bans a crawl often still serves
 * it. Nor does a session's temporary redirect, which may lead to a page that blocks the session.
 */
export function showsHostIsUp(request: Request, { status }: Response): boolean {
  const { sessionUsed, sessionBlocked } = request.meta;
  if (sessionBlocked !== undefined || (sessionUsed !== undefined && isTemporaryRedirect(status))) return false;
  return takesPartInOutages(request) && !isFailureStatus(status) && !isRobotsTxt(request);
}

/** Whether the request was not sent because the logins of the session pool keep failing. */
export function lacksSession(result: Attempt['result']): result is DownloadError {
  return result instanceof DownloadError && result.code === 'NO_SESSION';
}

export function isRobotsTxt({ address }: Request): boolean {
  return address.pathname === '/robots.txt';
}

/** Returns the attempt's failure if an outage could have caused it. */
export function symptomOf({ request, exchange, result }: Attempt): Symptom | undefined {
  if (exchange instanceof Response) return symptomOfResponse(request, exchange);
  if (exchange instanceof DownloadError) return symptomOfError(request, exchange);
  // Nothing was sent, which is a symptom only if the site's login fails or its robots.txt could not be fetched.
  if (lacksSession(result)) {
    return { kind: 'status', problem: result.problem, viaWorkerProxy: false, onRobotsTxt: false };
  }
  if (result instanceof DownloadError && result.code === 'ROBOTSTXT_UNREACHABLE') {
    return symptomOfRobotsTxt(request, result);
  }
  return undefined;
}

function symptomOfResponse(request: Request, { status }: Response): Symptom | undefined {
  const { sessionBlocked } = request.meta;
  if (!isFailureStatus(status) && sessionBlocked === undefined) return undefined;
  const mayBeFromProxy = request.meta.proxyUsed !== undefined && GATEWAY_STATUSES.has(status);
  return {
    kind: mayBeFromProxy ? 'network' : 'status',
    problem:
      sessionBlocked === undefined ? `HTTP status ${status}` : `it blocks fresh sessions too (${sessionBlocked})`,
    status,
    viaWorkerProxy: usedWorkerProxy(request, request),
    onRobotsTxt: false,
  };
}

function symptomOfError(request: Request, error: DownloadError): Symptom | undefined {
  // `workerFaultOf` returns `proxy`, `exhaustion` or nothing. A permanent error, such as a size limit, is no symptom.
  const kind = workerFaultOf(error, request) ?? (error.transient ? 'network' : undefined);
  if (!kind) return undefined;
  return { kind, problem: error.problem, viaWorkerProxy: usedWorkerProxy(request, request), onRobotsTxt: false };
}

/**
 * `error` says that `request` was not sent because its robots.txt failed. Its `cause` is the failure of that download.
 */
function symptomOfRobotsTxt(request: Request, error: DownloadError): Symptom | undefined {
  const { cause } = error;
  if (!(cause instanceof DownloadError) || REFUSAL_CODES.has(cause.code)) return undefined;
  const isStatusFromHost = cause.code === 'HTTP_STATUS' && cause.request.meta.proxyUsed === undefined;
  const kind = workerFaultOf(cause, request) ?? (isStatusFromHost ? 'status' : 'network');
  return { kind, problem: error.problem, viaWorkerProxy: usedWorkerProxy(cause.request, request), onRobotsTxt: true };
}

/** Whether `sent` went through a proxy that the spider did not choose for `request`. */
function usedWorkerProxy(sent: Request, request: Request): boolean {
  return sent.meta.proxyUsed !== undefined && request.meta.proxy === undefined;
}

/**
 * Returns what the middlewares have made of a failed exchange.
 * - `retry`: another try, which uses up one of the request's retries or of its rotations to another session.
 * - `final`: a failure for the errback.
 * - `handled`: something that costs the request nothing, such as a wait for Retry-After or a stale copy from the cache.
 */
export function handlingOf({ request, result }: Attempt): 'retry' | 'final' | 'handled' {
  if (result instanceof Request) {
    const isRetry = (result.meta.retryTimes ?? 0) > (request.meta.retryTimes ?? 0);
    return isRetry || request.meta.sessionBlocked !== undefined ? 'retry' : 'handled';
  }
  if (result instanceof Response) return isFailureStatus(result.status) ? 'final' : 'handled';
  const isDeliberate =
    result instanceof IgnoreRequest || result instanceof CloseSpider || result instanceof Interrupted;
  return isDeliberate ? 'handled' : 'final';
}

/** Returns the request to make again after a failure that was not its fault. All its retries are unspent. */
export function repeatAfterOutage(request: Request, fault: 'host' | 'worker'): Request {
  // The count limits the repeats of a request that may itself bring its host down. A worker's fault does not count.
  const outageTimes = (request.meta.outageTimes ?? 0) + (fault === 'host' ? 1 : 0);
  return asFirstAttempt(request, { outageTimes });
}
