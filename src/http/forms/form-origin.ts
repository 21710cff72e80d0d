// The Origin header of a submitted form, by which sites tell their own forms from forged ones. It names the origin of
// the page that has the form. `meta.formOrigin` records the header that tscrapy has set, so that it can be corrected
// when more is known, while a header of the user's own is left alone.
import type { Headers } from '../headers/headers.js';
import type { RequestMeta } from '../meta.js';
import type { Request } from '../request.js';
import type { ReferrerPolicy } from '../url/referrer-policy.js';
import { resolveAddress } from '../url/url.js';

/** The value of Origin that conceals the origin. It is also the origin of a page that is not on the web. */
const CONCEALED = 'null';

/** The page that a form is submitted from. */
export interface FormPage {
  readonly origin: string;
  /** The referrer policy that the page states, if any. */
  readonly policy?: ReferrerPolicy;
}

interface FormOrigin {
  /** The value that tscrapy has given to Origin. */
  readonly header: string;
  /** Missing while the page is unknown. */
  readonly page?: FormPage;
}

/** Sets Origin on a new request that submits a form, unless the request has its own or is a GET. */
export function addFormOrigin(request: Request): void {
  const { address, headers, meta, method } = request;
  // The spider may have passed on the `meta` of another form.
  if (meta.formOrigin) delete meta.formOrigin;
  const hasOwnOrigin = [...headers].some(([name]) => name.toLowerCase() === 'origin');
  if (hasOwnOrigin || method === 'GET' || method === 'HEAD' || !address.isWeb) return;
  setOrigin(request, undefined, 'scrapy-default');
}

/**
 * Corrects the Origin that `addFormOrigin` has set, now that the form's page is known. A page that was named earlier
 * stays. `defaultPolicy` applies if neither the request nor the page has a referrer policy.
 */
export function updateFormOrigin(request: Request, page: FormPage | undefined, defaultPolicy: ReferrerPolicy): void {
  const current = formOriginOf(request);
  if (current) setOrigin(request, current.page ?? page, defaultPolicy);
}

/**
 * Changes the headers and the `meta` that follow a redirect of a form. A GET has no Origin. Another origin is told
 * `null`, as Chromium tells it, so that a site cannot pass a form on in the page's name.
 */
export function redirectFormOrigin(
  next: { headers: Headers; meta: RequestMeta },
  { asGet, sameOrigin }: { asGet: boolean; sameOrigin: boolean },
): void {
  if (!formOriginOf(next)) return;
  if (asGet) {
    next.headers.delete('Origin');
    delete next.meta.formOrigin;
  } else if (!sameOrigin) {
    next.headers.set('Origin', CONCEALED);
    next.meta.formOrigin = { header: CONCEALED, page: { origin: CONCEALED } } satisfies FormOrigin;
  }
}

/** Returns the record of the request's Origin, unless that header is the user's. */
function formOriginOf({ headers, meta }: Pick<Request, 'headers' | 'meta'>): FormOrigin | undefined {
  const record = meta.formOrigin as FormOrigin | undefined;
  return record && record.header === headers.get('Origin') ? record : undefined;
}

function setOrigin(request: Request, page: FormPage | undefined, defaultPolicy: ReferrerPolicy): void {
  const { address, headers, meta } = request;
  // A form from no known page is taken to be on the site that it is sent to.
  const origin = page?.origin ?? refererOriginOf(request) ?? address.origin;
  const policy = meta.referrerPolicy ?? page?.policy ?? defaultPolicy;
  const header = concealsOrigin(policy, origin, address.origin) ? CONCEALED : origin;
  headers.set('Origin', header);
  meta.formOrigin = (page ? { header, page } : { header }) satisfies FormOrigin;
}

/** Returns the origin of the page that the request's Referer header names, if it names one. */
export function refererOriginOf({ address, headers }: Request): string | undefined {
  const referer = headers.get('Referer');
  const page = referer ? resolveAddress(referer, address) : undefined;
  return page?.isWeb ? page.origin : undefined;
}

/** Applies the rules of the Fetch standard's "append a request Origin header". */
function concealsOrigin(policy: ReferrerPolicy, from: string, to: string): boolean {
  if (policy === 'no-referrer') return true;
  if (policy === 'same-origin') return from !== to;
  if (policy === 'origin' || policy === 'origin-when-cross-origin' || policy === 'unsafe-url') return false;
  return from.startsWith('https:') && !to.startsWith('https:');
}
