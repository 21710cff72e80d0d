import { hash } from 'node:crypto';
import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { ResponseStore, toResponse, type Stored } from '../cache/response-storage.js';
import { decodeBody } from '../middlewares/http-compression.js';
import { BLANK, blankFields, isSecretHeader, Secrets } from './secrets.js';

/** Cookies, and those that differ on every fetch or tell of bytes on the wire that a fixture does not hold. */
const UNKEPT_HEADER = /^(?:set-cookie2?|date|age|expires|connection|keep-alive|content-length|transfer-encoding)$/i;

/** Secrets are no part of a name, so a fixture is found where the real password is not to be had. */
function nameOf(
  { address, body, headers, method }: Request,
  scrub = (text: string): string => text,
): { key: string; url: string } {
  const url = blankFields(scrub(address.bare));
  const boundary = /boundary=(\S+)/.exec(headers.get('Content-Type') ?? '')?.[1] ?? '';
  const content = blankFields(scrub(body?.toString('latin1').replaceAll(boundary, '') ?? ''));
  const words = url
    .slice(address.origin.length)
    .split('?')[0]!
    .toLowerCase()
    .match(/[a-z\d]+/g) ?? ['index'];
  const digest = hash('sha1', `${method} ${canonicalizeUrl(url)} ${content}`).slice(0, 10);
  return { key: `${words.join('-').slice(0, 50)}-${digest}`, url };
}

/** A name without the words of the URL, among which is a secret. */
const anonymous = (key: string): string => `url${key.slice(key.lastIndexOf('-'))}`;

/** One request may get different answers, as before and after a login. Each is known by its contract and its turn. */
class Turns {
  private readonly counts = new Map<string, number>();

  variantOf(key: string, { meta }: Request): string {
    const name = `${key}.${typeof meta.contract === 'string' ? meta.contract.replace(/\W/g, '_') : 'spider'}`;
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
    return `${name}-${this.counts.get(name)}`;
  }
}

/** Keeps the responses of a crawl, and saves them without their cookies and credentials. */
export class FixtureRecorder implements DownloaderMiddleware {
  private readonly exchanges: [Request, Response][] = [];
  private readonly secrets = new Secrets();
  private crawler!: CrawlerContext;

  openSpider({ crawler }: { crawler: CrawlerContext }): void {
    this.crawler = crawler;
  }

  async processResponse(request: Request, wire: Response): Promise<Response> {
    if (!request.address.isWeb || (request.meta.dontObeyRobotstxt && request.address.pathname === '/robots.txt')) {
      return wire;
    }
    const response = await decodeBody(this.crawler, request, wire);
    this.secrets.noteRequest(request);
    this.secrets.noteHeaders(response.headers);
    if (response.type !== 'binary') this.secrets.noteFields(response.body.toString('latin1'));
    this.exchanges.push([request, response]);
    return response;
  }

  /** Gives the number of files. With `replace`, fixtures that this recording did not make are removed. */
  async save(folder: string, replace: boolean, wanted: (request: Request) => boolean): Promise<number> {
    const store = new ResponseStore(folder);
    const turns = new Turns();
    const saved = new Map<string, Stored>();
    const scrub = (text: string): string => this.secrets.scrub(text);
    for (const [request, { status, headers, body, type }] of this.exchanges.filter(([request]) => wanted(request))) {
      const { key, url } = nameOf(request, scrub);
      const kept = [...headers].filter(([name]) => !UNKEPT_HEADER.test(name));
      const clean = kept.map(
        ([name, values]) =>
          [
            name,
            values.map((value) =>
              isSecretHeader(name) ? BLANK : blankFields(scrub(value)).replace(/\/\/[^/\s]*@/, '//'),
            ),
          ] as const,
      );
      const stored = {
        record: { method: request.method, url, status, headers: Object.fromEntries(clean) },
        body: type === 'binary' ? body : Buffer.from(scrub(body.toString('latin1')), 'latin1'),
      };
      const first = saved.get(key);
      const variant = turns.variantOf(key, request);
      // Offline, a URL that the spider itself knows is asked for as it was, and one from a page as it was scrubbed.
      const asAsked = nameOf(request).key;
      if (asAsked !== key && !saved.has(anonymous(asAsked))) saved.set(anonymous(asAsked), stored);
      if (!first) saved.set(key, stored);
      else if (JSON.stringify(first.record) !== JSON.stringify(stored.record) || !first.body.equals(stored.body)) {
        saved.set(variant, stored);
      }
    }
    for (const [key, stored] of saved) await store.write(key, stored);
    if (replace && saved.size > 0) await store.keepOnly(new Set(saved.keys()));
    return saved.size;
  }
}

/** Answers every request from recorded fixtures, so that none reaches the network. */
export class FixturePlayer implements DownloaderMiddleware {
  private readonly turns = new Turns();

  /** The folder may depend on settings that this middleware is itself part of. */
  constructor(private readonly folder: () => string) {}

  async processRequest(request: Request): Promise<Response | undefined> {
    if (!request.address.isWeb) return undefined;
    const { key } = nameOf(request);
    const store = new ResponseStore(this.folder());
    const stored =
      (await store.read(this.turns.variantOf(key, request))) ??
      (await store.read(key)) ??
      (await store.read(anonymous(key)));
    if (stored) return toResponse(stored, request);
    const problem = `${store.folder} has no fixture for it. Record one with tscrapy check --record`;
    throw new DownloadError(request, problem, { code: 'NO_FIXTURE' });
  }
}
