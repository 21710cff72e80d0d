// Records the responses of `tscrapy check` as fixture files, and replays them offline. A fixture's key is its file
// name, such as `books-1-3f2a9c01de`: words from the URL's path, and a digest of the request.
import { hash } from 'node:crypto';
import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import { DownloadError } from '../../http/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { canonicalizeUrl } from '../../http/url/canonical-url.js';
import { ResponseFolder, toResponse, type StoredResponse } from '../cache/response-storage.js';
import { decodeBody } from '../middlewares/http-compression.js';
import { REDACTED, redactSecretFields, isSecretHeader, Secrets } from './secrets.js';

/** Fixtures omit cookies, headers that differ on every fetch, and headers about the connection or its framing. */
const OMITTED_HEADER = /^(?:set-cookie2?|date|age|expires|connection|keep-alive|content-length|transfer-encoding)$/i;
const MAX_KEY_WORDS_LENGTH = 50;
const KEY_DIGEST_LENGTH = 10;

/**
 * Returns the key of a request's fixture, and its URL without secrets. Secrets do not affect the key, so a fixture is
 * also found on a machine that does not have the real password.
 */
function fixtureNameOf(
  { address, body, headers, method }: Request,
  scrub = (text: string): string => text,
): { key: string; url: string } {
  const url = redactSecretFields(scrub(address.bare));
  // A multipart boundary may be random, so it is removed from the body.
  const boundary = /boundary=(\S+)/.exec(headers.get('Content-Type') ?? '')?.[1] ?? '';
  const content = redactSecretFields(scrub(body?.toString('latin1').replaceAll(boundary, '') ?? ''));
  const path = url.slice(address.origin.length).split('?')[0]!;
  const words = path.toLowerCase().match(/[a-z\d]+/g) ?? ['index'];
  const digest = hash('sha1', `${method} ${canonicalizeUrl(url)} ${content}`).slice(0, KEY_DIGEST_LENGTH);
  return { key: `${words.join('-').slice(0, MAX_KEY_WORDS_LENGTH)}-${digest}`, url };
}

/** Returns a key with only its digest, for a URL whose path contains a secret. */
const withoutUrlWords = (key: string): string => `url${key.slice(key.lastIndexOf('-'))}`;

/**
 * Numbers the repeats of a request. One request may get different responses, as it does before and after a login. Such
 * a variant is identified by the callback whose test made the request (`meta.contract`), and by how often that test has
 * made it.
 */
class VariantCounter {
  private readonly counts = new Map<string, number>();

  nextVariantKey(key: string, { meta }: Request): string {
    const name = `${key}.${typeof meta.contract === 'string' ? meta.contract.replace(/\W/g, '_') : 'spider'}`;
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
    return `${name}-${this.counts.get(name)}`;
  }
}

/** A downloader middleware that collects the responses of a crawl, and saves them without cookies or credentials. */
export class FixtureRecorder implements DownloaderMiddleware {
  private readonly exchanges: [Request, Response][] = [];
  private readonly secrets = new Secrets();
  private crawler!: CrawlerContext;

  openSpider({ crawler }: { crawler: CrawlerContext }): void {
    this.crawler = crawler;
  }

  async processResponse(request: Request, encoded: Response): Promise<Response> {
    // An offline run does not obey robots.txt, so that file is not recorded.
    const isRobotsFetch = request.meta.dontObeyRobotstxt && request.address.pathname === '/robots.txt';
    if (!request.address.isWeb || isRobotsFetch) return encoded;
    const response = await decodeBody(this.crawler, request, encoded);
    this.secrets.collectFromRequest(request);
    this.secrets.collectFromHeaders(response.headers);
    if (response.type !== 'binary') this.secrets.collectFromFields(response.body.toString('latin1'));
    this.exchanges.push([request, response]);
    return response;
  }

  /**
   * Writes the fixtures of the `wanted` requests, and returns the number of files. With `replace`, it also removes the
   * fixtures that this recording did not produce.
   */
  async save(folder: string, replace: boolean, wanted: (request: Request) => boolean): Promise<number> {
    const variants = new VariantCounter();
    const fixtures = new Map<string, StoredResponse>();
    for (const [request, response] of this.exchanges) {
      if (!wanted(request)) continue;
      const { key, url } = fixtureNameOf(request, (text) => this.secrets.scrub(text));
      const fixture = this.toFixture(request.method, url, response);
      const first = fixtures.get(key);
      const variantKey = variants.nextVariantKey(key, request);

      // Offline, a URL from a page is requested in its scrubbed form (with its secrets replaced), but a URL that the
      // spider builds still has its secret. The fixture is therefore saved under the key of the original URL too.
      const originalKey = fixtureNameOf(request).key;
      const aliasKey = withoutUrlWords(originalKey);
      if (originalKey !== key && !fixtures.has(aliasKey)) fixtures.set(aliasKey, fixture);

      // The first response gets the plain key. A later response is saved only if it differs from the first.
      if (!first) fixtures.set(key, fixture);
      else if (!isSameFixture(first, fixture)) fixtures.set(variantKey, fixture);
    }

    const files = new ResponseFolder(folder);
    for (const [key, fixture] of fixtures) await files.write(key, fixture);
    if (replace && fixtures.size > 0) await files.removeAllExcept(new Set(fixtures.keys()));
    return fixtures.size;
  }

  private toFixture(method: string, url: string, { status, headers, body, type }: Response): StoredResponse {
    const keptHeaders = [...headers]
      .filter(([name]) => !OMITTED_HEADER.test(name))
      .map(([name, values]) => [name, values.map((value) => this.scrubHeader(name, value))] as const);
    return {
      record: { method, url, status, headers: Object.fromEntries(keptHeaders) },
      body: type === 'binary' ? body : Buffer.from(this.secrets.scrub(body.toString('latin1')), 'latin1'),
    };
  }

  private scrubHeader(name: string, value: string): string {
    if (isSecretHeader(name)) return REDACTED;
    const scrubbed = redactSecretFields(this.secrets.scrub(value));
    // A URL in the header, as in Location, may have `user:password@` before its host.
    return scrubbed.replace(/\/\/[^/\s]*@/, '//');
  }
}

function isSameFixture(a: StoredResponse, b: StoredResponse): boolean {
  return JSON.stringify(a.record) === JSON.stringify(b.record) && a.body.equals(b.body);
}

/** A downloader middleware that answers every request from recorded fixtures, so that none reaches the network. */
export class FixturePlayer implements DownloaderMiddleware {
  private readonly variants = new VariantCounter();

  /**
   * `folder` is a function because the path comes from the crawler's settings, and this middleware must exist before
   * those settings do.
   */
  constructor(private readonly folder: () => string) {}

  async processRequest(request: Request): Promise<Response | undefined> {
    if (!request.address.isWeb) return undefined;
    const { key } = fixtureNameOf(request);
    const store = new ResponseFolder(this.folder());
    // The most specific fixture wins: the one for this repeat of the request, then the request's first response, and
    // then the copy that was saved for a URL with a secret in it.
    const stored =
      (await store.read(this.variants.nextVariantKey(key, request))) ??
      (await store.read(key)) ??
      (await store.read(withoutUrlWords(key)));
    if (stored) return toResponse(stored, request);
    const problem = `${store.folder} has no fixture for it. Record one with tscrapy check --record`;
    throw new DownloadError(request, problem, { code: 'NO_FIXTURE' });
  }
}
