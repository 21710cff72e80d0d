import { isFailureStatus } from '../../api/describe-failure.js';
import { Interrupted } from '../../base/errors/errors.js';
import { LruCache } from '../../base/lru-cache.js';
import { Unstorable } from '../../base/storage/stored-value.js';
import { firstTry } from '../../http/first-try.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { restoreRequest, storeRequest, type StoredRequest } from '../../scheduler/stored-request.js';
import type { Attempt } from '../attempt.js';
import type { EngineContext } from '../engine-context.js';
import type { Sender } from '../sender.js';
import type { TaskContext } from '../task/task-locator.js';
import { isRobotsTxt, isWatched, symptomOf, type Symptom } from './symptoms.js';

/** The name under which the store keeps probes of any hosts, for a worker that doubts its own network. */
export const ANY_HOST = '*';

/** A URL that has worked may stop working, as a signed one does, so a host's latest probe is renewed this often. */
const RENEW_MS = 30_000;
const RENEW_ANY_HOST_MS = 1000;
/** A probe gets ten times as long as its request took when it worked, and at least this many seconds. */
const MIN_TIMEOUT_SECONDS = 30;
/** The probe of a file ends here, since the start of the file shows that the host is up. */
const MAX_FILE_BYTES = 1024 * 1024;
/** A probe keeps the user's `meta`, which middlewares may need, unless it is then longer than this. */
const MAX_PROBE_LENGTH = 4096;
/** A middleware may answer a probe with another request, as it does for a new token or the next proxy. */
const MAX_HOPS = 10;
const ROUTE_META = ['downloadSlot', 'proxy', 'proxyAuthFor', 'cookiejar', 'dontMergeCookies', 'dontObeyRobotstxt'];
const UNWANTED_HEADERS = ['If-None-Match', 'If-Modified-Since', 'Range'];
const UNWANTED_META = ['downloadFile', 'downloadLatency', 'redirectUrls', 'redirectReasons', 'deadLetter', 'inLedger'];

export interface ProbeResult {
  readonly sentAt: number;
  /** Missing if the probe has worked. */
  readonly symptom: Symptom | undefined;
}

interface HostSuccesses {
  count: number;
  notedAt: number;
  hasGet: boolean;
  robotsTxtWorks: boolean;
}

/** The first wait between probes is a second, and each later wait doubles, up to a minute. */
export function nextProbeInterval(last: number): number {
  return Math.min(Math.max(last * 2, 1000), 60_000);
}

/** Whether a stored probe takes the same way as `request`: to the same origin, through the same proxy. */
export function sharesRoute(probe: string, request: Request): boolean {
  const { address, meta } = parseProbe(probe);
  return address.origin === request.address.origin && meta.proxy === request.meta.proxy;
}

export function parseProbe(probe: string): Request {
  return restoreRequest(JSON.parse(probe) as StoredRequest);
}

/** Stores GET requests that have worked, and sends them again to find out whether a host is up. */
export class Probes {
  private readonly hosts = new LruCache<string, HostSuccesses>(10_000);
  private anyHostNotedAt = -Infinity;

  constructor(
    private readonly parts: EngineContext,
    private readonly sender: Sender,
    private readonly context: TaskContext,
  ) {}

  /** Looks at a response for a probe to store. `original` returns its request as it was before the middlewares. */
  consider(attempt: Attempt, response: Response, original: () => Request): void {
    const { request, endedAt } = attempt;
    const { status } = response;
    if (isRobotsTxt(request)) {
      this.successesOf(request.slot).robotsTxtWorks = !isFailureStatus(status);
      return;
    }
    if (!isWatched(request) || (status >= 300 && status !== 304)) return;

    const successes = this.successesOf(request.slot);
    const isGet = request.method === 'GET';
    // Only a GET is safe to repeat. For a host that is sent nothing but POSTs, robots.txt has to do.
    if (!isGet && (successes.hasGet || !successes.robotsTxtWorks)) return;
    if (isGet && !successes.hasGet) successes.count = 0;
    successes.hasGet = isGet;
    successes.count += 1;
    const isPowerOfTwo = (successes.count & (successes.count - 1)) === 0;
    if (!isPowerOfTwo && endedAt - successes.notedAt < RENEW_MS) return;

    successes.notedAt = endedAt;
    const probe = this.serialize(isGet ? original() : robotsTxtOf(original()), attempt);
    this.store(request.slot, probe);
    if (endedAt - this.anyHostNotedAt < RENEW_ANY_HOST_MS) return;
    this.anyHostNotedAt = endedAt;
    this.store(ANY_HOST, probe);
  }

  /** Makes the host's next success its latest probe, since the stored one may be all that was broken. */
  renewSoon(host: string): void {
    this.successesOf(host).notedAt = -Infinity;
  }

  /** Sends a stored probe through the downloader middlewares, within its host's limits and with no retry. */
  send(probe: string): Promise<ProbeResult> {
    const { closing, crawler } = this.parts;
    const stored = parseProbe(probe);
    const meta = {
      ...stored.meta,
      isProbe: true,
      dontCache: true,
      dontRedirect: true,
      allowOffsite: true,
      render: false,
    };
    crawler.stats.incValue('outage/probe_count');
    // The probe is made on behalf of no page.
    return this.context.run({}, async () => {
      let attempt = await this.sender.attempt(stored.replace({ meta }), { kind: 'direct', signal: closing });
      for (let hops = 1; hops < MAX_HOPS && attempt.result instanceof Request; hops++) {
        attempt = await this.sender.attempt(attempt.result, { kind: 'direct', signal: closing });
      }
      if (closing.aborted) throw new Interrupted();
      return { sentAt: attempt.sentAt, symptom: symptomOf(attempt) };
    });
  }

  private successesOf(host: string): HostSuccesses {
    return this.hosts.get(host) ?? this.hosts.set(host, { count: 0, notedAt: 0, hasGet: false, robotsTxtWorks: false });
  }

  private store(host: string, probe: string): void {
    this.parts.scheduler.updateHealth!(host, { probe }).catch(this.parts.fail);
  }

  private serialize(worked: Request, attempt: Attempt): string {
    const { spider } = this.parts.crawler;
    const { url, headers, cookies, meta } = firstTry(worked);
    headers.delete(...UNWANTED_HEADERS);
    // The request's own cookies are in the jar by now, which may have newer values.
    if (!meta.dontMergeCookies) headers.delete('Cookie');
    const fields = { headers, cookies: meta.dontMergeCookies ? cookies : [] };
    const limits = this.limitsFor(attempt);
    for (const key of UNWANTED_META) delete meta[key];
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

  private limitsFor({ request: { meta }, sentAt, endedAt }: Attempt): RequestMeta {
    const usualTimeout = (meta.downloadTimeout ?? this.parts.crawler.settings.get('DOWNLOAD_TIMEOUT')) || Infinity;
    const tookSeconds = (endedAt - sentAt) / 1000;
    const downloadTimeout = Math.min(usualTimeout, Math.max(Math.ceil(tookSeconds * 10), MIN_TIMEOUT_SECONDS));
    const limits: RequestMeta = { downloadTimeout, publicOnly: meta.publicOnly ?? false };
    if (meta.downloadFile !== undefined) limits.downloadMaxsize = MAX_FILE_BYTES;
    return limits;
  }
}

function routeMetaOf(meta: RequestMeta): RequestMeta {
  return Object.fromEntries(ROUTE_META.filter((key) => meta[key] !== undefined).map((key) => [key, meta[key]]));
}

function robotsTxtOf({ url, meta }: Request): Request {
  return new Request(new URL('/robots.txt', url), { meta: { ...routeMetaOf(meta), dontObeyRobotstxt: true } });
}
