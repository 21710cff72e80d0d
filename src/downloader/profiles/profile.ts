import type { Settings } from '../../api/settings/settings.js';
import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { ProfileName, RequestKind } from './meta.js';

/** What decides the order of a request's headers. */
export interface HeaderLayout {
  readonly kind: RequestKind;
  /** Whether the request follows an HTTP redirect. */
  readonly isRedirected: boolean;
  /** Whether the user has set Accept, as a script may. */
  readonly hasOwnAccept: boolean;
}

/** Header values by name. */
export type HeaderValues = Readonly<Record<string, string>>;

/** What one version of a browser sends. */
export interface Profile {
  /** The major version. The impit client has the TLS handshake of exactly this version. */
  readonly version: number;
  readonly userAgent: string;
  readonly acceptLanguage: string;
  readonly accept: Readonly<Record<RequestKind, string>>;
  readonly pseudoHeaderOrder: readonly (':method' | ':authority' | ':scheme' | ':path')[];
  /** Returns the client hints (`sec-ch-ua` and the like) that go with a User-Agent. */
  clientHints(userAgent: string): HeaderValues;
  /**
   * Returns the headers that the browser's network layer adds. They are added on the wire, so the HTTP cache does not
   * act on them.
   */
  transportHeaders(kind: RequestKind, isHttp2: boolean): HeaderValues;
  /** Returns the header names in the browser's order and case. `*` is the place of all other headers. */
  headerOrder(layout: HeaderLayout): readonly string[];
}

/** Returns the name of the profile that applies to a request, or `null` if it is sent as tscrapy. */
export function profileNameOf(settings: Settings, request: Request): ProfileName | null {
  const name: unknown = request.meta.clientProfile;
  if (name === undefined) return settings.get('CLIENT_PROFILE');
  if (name === null || name === 'chrome' || name === 'firefox') return name;
  throw new TscrapyError(`meta.clientProfile must be "chrome", "firefox" or null, not ${describeValue(name)}.`);
}
