// A probe is a GET request that has worked before. It is kept in the crawl store, serialized, so that any worker can
// send it again to learn whether a failing host is down, or only some of its pages are broken.
//
// The store keeps two probes for each host: the first that was ever saved, and the latest, which each later save
// replaces. A host here is a request's `slot`, which is its host name unless `meta.downloadSlot` names another. A
// symptom is a failure that an outage could have caused: a network error, or the status 5xx, 429 or 403.
import { isFailureStatus } from '../../api/describe-failure.js';
import type { HealthUpdate } from '../../api/scheduler/host-health.js';
import { exponentialBackoff } from '../../base/async/backoff.js';
import { Interrupted } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { Unstorable } from '../../base/storage/stored-value.js';
import { asFirstAttempt } from '../../http/first-try.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canNamePlace, forgetSession } from '../../http/session-meta.js';
import { restoreRequest, storeRequest, type StoredRequest } from '../../scheduler/stored-request.js';
import type { Attempt } from '../attempt.js';
import type { EngineContext } from '../engine-context.js';
import type { Sender } from '../sender.js';
import type { TaskLocator } from '../task/task-locator.js';
import { isRobotsTxt, takesPartInOutages, symptomOf, type Symptom } from './symptoms.js';

/** A pseudo-host whose two probes may be of any host. A worker sends them to test its own network. */
export const ANY_HOST = '*';

/** A URL that has worked may stop working, as a signed one does, so a host's latest probe is renewed this often. */
const RENEW_MS = 30_000;
/** The latest probe of `ANY_HOST` is replaced at most this often. */
const RENEW_ANY_HOST_MS = 1000;
/**
 * A probe's timeout is ten times as long as its request took when it worked, raised to this many seconds, and then
 * capped by the request's usual timeout.
 */
const MIN_TIMEOUT_SECONDS = 30;
/**
 * The size limit of a probe whose request saved its body to a file. A larger body fails the download as too large, but
 * that is no symptom of an outage, so the probe counts as having worked.
 */
const MAX_FILE_BYTES = 1024 * 1024;
/** A probe keeps the user's `meta`, which middlewares may need, unless it is then longer than this. */
const MAX_PROBE_LENGTH = 4096;
/** A middleware may answer a probe with another request, as it does for a new token or the next proxy. */
const MAX_HOPS = 10;
const FIRST_PROBE_INTERVAL_MS = 1000;
const MAX_PROBE_INTERVAL_MS = 60_000;
/**
 * The `meta` keys that decide how a request reaches its host. A probe keeps these even if it drops all others.
 * `proxyAuthFor` names the proxy that the request's Proxy-Authorization header is meant for.
 */
const ROUTE_META = [
  ...['downloadSlot', 'proxy', 'proxyAuthFor', 'cookiejar'],
  ...['clientProfile', 'appliedProfile'],
  ...['dontMergeCookies', 'dontObeyRobotstxt'],
];
/** The headers and `meta` keys that belong to one download, and would be wrong in its repetition. */
const UNWANTED_HEADERS = ['If-None-Match', 'If-Modified-Since', 'Range'];
// `deadLetter` has the instructions for retrying failed work, and `inLedger` marks a page that a recrawl tracks.
const UNWANTED_META = ['downloadFile', 'downloadLatency', 'redirectUrls', 'redirectReasons', 'deadLetter', 'inLedger'];

/** The outcome of sending one probe. */
export interface ProbeResult {
  readonly sentAt: number;
  /** Missing if the probe has worked. */
  readonly symptom: Symptom | undefined;
}

/** What this worker has seen work on one host. */
interface HostSuccesses {
  count: number;
  /** When this worker last stored a probe for the host. */
  storedAt: number;
  /** Whether a GET request has worked. */
  hasGet: boolean;
  /** Whether robots.txt was answered without a symptom. A 404 counts as working. */
  robotsTxtWorks: boolean;
}

/** Returns the milliseconds to wait for the next probe: a second at first, then twice the last wait, up to a minute. */
export function nextProbeInterval(lastMs: number): number {
  const doublings = 1;
  return Math.max(exponentialBackoff(lastMs, doublings, MAX_PROBE_INTERVAL_MS), FIRST_PROBE_INTERVAL_MS);
}

/** Whether a stored probe takes the same route as `request`: to the same origin, through the same proxy. */
export function sharesRoute(probe: string, request: Request): boolean {
  const { address, meta } = parseProbe(probe);
  return address.origin === request.address.origin && meta.proxy === request.meta.proxy;
}

/** Returns the request of a stored probe. */
export function parseProbe(probe: string): Request {
  return restoreRequest(JSON.parse(probe) as StoredRequest);
}

/** Stores GET requests that have worked, and sends them again to find out whether a host is up. */
export class Probes {
  private readonly hosts = new LruCache<string, HostSuccesses>(10_000);
  private anyHostStoredAt = -Infinity;

  constructor(
    private readonly context: EngineContext,
    private readonly sender: Sender,
    private readonly taskLocator: TaskLocator,
  ) {}

  /**
   * Stores a successful request as its host's probe, if one is due. `getOriginal` returns it as it was before the
   * middlewares.
   */
  recordCandidate(attempt: Attempt, response: Response, getOriginal: () => Request): void {
    const { request, endedAt } = attempt;
    const { status } = response;
    if (isRobotsTxt(request)) {
      this.successesOf(request.slot).robotsTxtWorks = !isFailureStatus(status);
      return;
    }
    if (!takesPartInOutages(request) || (status >= 300 && status !== 304)) return;
    if (request.meta.sessionBlocked !== undefined) return;

    const successes = this.successesOf(request.slot);
    const isGet = request.method === 'GET';
    // Only a GET is safe to repeat. For a host that is sent nothing but POSTs, robots.txt serves as the probe.
    if (!isGet && (successes.hasGet || !successes.robotsTxtWorks)) return;
    // The first GET restarts the count, so that it replaces a robots.txt probe at once.
    if (isGet && !successes.hasGet) successes.count = 0;
    successes.hasGet = isGet;
    successes.count += 1;
    // To spare the store, only the 1st, 2nd, 4th, 8th … success is stored, and one every `RENEW_MS`.
    const isPowerOfTwo = (successes.count & (successes.count - 1)) === 0;
    if (!isPowerOfTwo && endedAt - successes.storedAt < RENEW_MS) return;

    successes.storedAt = endedAt;
    const probe = this.serialize(isGet ? getOriginal() : robotsTxtOf(getOriginal()), attempt);
    this.saveProbe(request.slot, probe);
    if (endedAt - this.anyHostStoredAt < RENEW_ANY_HOST_MS) return;
    this.anyHostStoredAt = endedAt;
    this.saveProbe(ANY_HOST, probe);
  }

  /** Makes a blocked GET request the probe of a host that has never served a page. */
  adoptBlocked(request: Request, attempt: Attempt): Promise<HealthUpdate> {
    return this.context.store.updateHealth(attempt.request.slot, { probe: this.serialize(request, attempt) });
  }

  /** Makes the host's next success its latest probe, since the stored one may have been the only broken page. */
  renewSoon(host: string): void {
    this.successesOf(host).storedAt = -Infinity;
  }

  /** Sends a stored probe through the downloader middlewares, within its host's limits and with no retry. */
  send(probe: string): Promise<ProbeResult> {
    const { closeSignal, crawler } = this.context;
    const stored = parseProbe(probe);
    const meta = {
      ...stored.meta,
      // The retry middleware retries no request that has this flag.
      isProbe: true,
      dontCache: true,
      // Only the end of a redirect shows whether a session is blocked.
      dontRedirect: crawler.settings.get('SESSION_POOL_SIZE') === 0,
      allowOffsite: true,
      render: false,
    };
    crawler.stats.incValue('outage/probe_count');
    // The probe runs in an empty async context. Otherwise a middleware's own downloads for it would count as those of
    // the page whose failure has caused it, and would borrow that page's host slot.
    return this.taskLocator.run({}, async () => {
      let attempt = await this.sender.attempt(stored.replace({ meta }), { kind: 'direct', signal: closeSignal });
      for (let hops = 1; hops < MAX_HOPS && attempt.result instanceof Request; hops++) {
        attempt = await this.sender.attempt(attempt.result, { kind: 'direct', signal: closeSignal });
      }
      if (closeSignal.aborted) throw new Interrupted();
      return { sentAt: attempt.sentAt, symptom: symptomOf(attempt) };
    });
  }

  private successesOf(host: string): HostSuccesses {
    return (
      this.hosts.get(host) ?? this.hosts.set(host, { count: 0, storedAt: 0, hasGet: false, robotsTxtWorks: false })
    );
  }

  private saveProbe(host: string, probe: string): void {
    this.context.store.updateHealth(host, { probe }).catch(this.context.fail);
  }

  private serialize(request: Request, attempt: Attempt): string {
    const { spider } = this.context.crawler;
    const { url, headers, cookies, meta } = asFirstAttempt(request);
    headers.delete(...UNWANTED_HEADERS);
    // The request's own cookies are in the jar by now, which may have newer values.
    if (!meta.dontMergeCookies) headers.delete('Cookie');
    const fields = { headers, cookies: meta.dontMergeCookies ? cookies : [] };
    const limits = this.limitsFor(attempt);
    for (const key of UNWANTED_META) delete meta[key];
    forgetSession(meta);
    const toText = (kept: RequestMeta): string =>
      JSON.stringify(storeRequest(new Request(url, { ...fields, meta: { ...kept, ...limits } }), spider));
    try {
      const text = toText(meta);
      if (text.length <= MAX_PROBE_LENGTH) return text;
    } catch (error) {
      if (!(error instanceof Unstorable)) throw error;
    }
    return toText(routeMetaOf(meta));
  }

  /** Returns the timeout, size limit and address guard with which a request that has worked is repeated as a probe. */
  private limitsFor({ request: { meta }, sentAt, endedAt }: Attempt): RequestMeta {
    const usualTimeout = (meta.downloadTimeout ?? this.context.crawler.settings.get('DOWNLOAD_TIMEOUT')) || Infinity;
    const tookSeconds = (endedAt - sentAt) / 1000;
    const downloadTimeout = Math.min(usualTimeout, Math.max(Math.ceil(tookSeconds * 10), MIN_TIMEOUT_SECONDS));
    // `publicOnly` forbids private addresses. The probe has that restriction only if its request had it.
    const limits: RequestMeta = { downloadTimeout, publicOnly: meta.publicOnly ?? false };
    if (meta.downloadFile !== undefined) limits.downloadMaxsize = MAX_FILE_BYTES;
    return limits;
  }
}

function routeMetaOf(meta: RequestMeta): RequestMeta {
  // Without the session pool, `meta.session` is the spider's own data, and may not be storable.
  const keys = canNamePlace(meta.session) ? [...ROUTE_META, 'session'] : ROUTE_META;
  return Object.fromEntries(keys.filter((key) => meta[key] !== undefined).map((key) => [key, meta[key]]));
}

function robotsTxtOf({ url, meta }: Request): Request {
  return new Request(new URL('/robots.txt', url), { meta: { ...routeMetaOf(meta), dontObeyRobotstxt: true } });
}
