import { hash } from 'node:crypto';
import type { Headers } from './headers/headers.js';
import type { Request } from './request.js';
import { canonicalizeUrl } from './url/canonical-url.js';

export interface FingerprintOptions {
  /** Headers whose values also tell requests apart. */
  includeHeaders?: readonly string[];
  keepFragments?: boolean;
}

/** What the duplicate filter knows a request by: a SHA-1, in hex, equal to Scrapy's. */
export function fingerprint(request: Request, options?: FingerprintOptions): string {
  const plain = !options && request.method === 'GET' && request.body === null;
  return plain ? (request.address.page.fingerprint ??= compute(request, {})) : compute(request, options ?? {});
}

/** What a crawl uses unless `REQUEST_FINGERPRINTER_CLASS` names another. */
export const standardFingerprinter = { fingerprint };

function compute({ url, method, body, headers }: Request, options: FingerprintOptions): string {
  const included = options.includeHeaders ? describeHeaders(headers, options.includeHeaders) : '';
  const canonical = JSON.stringify(canonicalizeUrl(url, options));
  // Python's JSON, to the space.
  const fields = `"body": "${body?.toString('hex') ?? ''}", "headers": {${included}}, "method": "${method}"`;
  return hash('sha1', `{${fields}, "url": ${canonical}}`);
}

function describeHeaders(headers: Headers, names: readonly string[]): string {
  const hex = (text: string): string => `"${Buffer.from(text).toString('hex')}"`;
  return [...new Set(names.map((name) => name.toLowerCase()))]
    .filter((name) => headers.has(name))
    .sort()
    .map((name) => `${hex(name)}: [${headers.getAll(name).map(hex).join(', ')}]`)
    .join(', ');
}
