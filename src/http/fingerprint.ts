import { createHash, hash } from 'node:crypto';
import type { Headers } from './headers/headers.js';
import type { Request } from './request.js';
import { canonicalizeUrl } from './url/canonical-url.js';

/** A body is hashed in pieces, because the hexadecimal form of a large upload would not fit into one string. */
const BODY_CHUNK_BYTES = 1024 * 1024;

/** The options of `fingerprint`. */
export interface FingerprintOptions {
  /** The headers whose values also distinguish requests. By default, headers are ignored. */
  includeHeaders?: readonly string[];
  /** Treat URLs that differ only after `#` as different. */
  keepFragments?: boolean;
}

/**
 * Returns the hash by which the duplicate filter identifies a request. It is a hexadecimal SHA-1 of the method, the
 * canonical URL and the body, and equals Scrapy's fingerprint.
 */
export function fingerprint(request: Request, options?: FingerprintOptions): string {
  const isPlainGet = !options && request.method === 'GET' && request.body === null;
  if (!isPlainGet) return computeFingerprint(request, options ?? {});
  // The fingerprint of a plain GET depends only on the URL, so it is cached on the parsed URL. Parsed URLs are
  // themselves cached, and `page` is one object for URLs that differ only in their fragments.
  const { page } = request.address;
  page.fingerprint ??= computeFingerprint(request, {});
  return page.fingerprint;
}

/** The fingerprinter that a crawl uses unless `REQUEST_FINGERPRINTER_CLASS` names another. */
export const standardFingerprinter = { fingerprint };

function computeFingerprint({ url, method, body, headers }: Request, options: FingerprintOptions): string {
  const headersJson = options.includeHeaders ? serializeHeaders(headers, options.includeHeaders) : '';
  const urlJson = JSON.stringify(canonicalizeUrl(url, options));
  // The hashed text must equal the output of Python's `json.dumps` in Scrapy, including its spaces.
  const beforeBody = '{"body": "';
  const afterBody = `", "headers": {${headersJson}}, "method": "${method}", "url": ${urlJson}}`;
  if (!body) return hash('sha1', beforeBody + afterBody);
  const digest = createHash('sha1').update(beforeBody);
  for (let start = 0; start < body.length; start += BODY_CHUNK_BYTES) {
    digest.update(body.toString('hex', start, start + BODY_CHUNK_BYTES));
  }
  return digest.update(afterBody).digest('hex');
}

function serializeHeaders(headers: Headers, names: readonly string[]): string {
  const hex = (text: string): string => `"${Buffer.from(text).toString('hex')}"`;
  return [...new Set(names.map((name) => name.toLowerCase()))]
    .filter((name) => headers.has(name))
    .sort()
    .map((name) => `${hex(name)}: [${headers.getAll(name).map(hex).join(', ')}]`)
    .join(', ');
}
