// The keys of a request's `meta` that belong to client profiles.

/** A browser whose headers tscrapy can send. */
export type ProfileName = 'chrome' | 'firefox';

/** Why a browser would make a request: to open a page, to submit a form by POST, for a script, or to show an image. */
export type RequestKind = 'page' | 'form' | 'fetch' | 'image';

/** Records how a profile was applied to one attempt at a request. */
export interface AppliedProfile {
  readonly name: ProfileName;
  /** The URL of that attempt. It shows whether the record is the request's own, or was copied with another's `meta`. */
  readonly url: string;
  readonly kind: RequestKind;
  readonly isRedirected: boolean;
  /** The headers that the profile has added. All others are the user's, or those of other middlewares. */
  readonly headers: Readonly<Record<string, string>>;
}

declare module '../../http/meta.js' {
  interface RequestMeta {
    /** Under a client profile, the kind of request whose headers are sent. By default it is inferred. */
    requestKind?: RequestKind;
    /** Set by tscrapy under a client profile: the origin of the page that led to this request. */
    initiator?: string;
    /** Set by tscrapy: the client profile that the request was sent with, and the headers that it added. */
    appliedProfile?: AppliedProfile;
    /** Set by tscrapy: the URL whose response the impit client could not read. Its retries use the usual client. */
    unreadableByImpit?: string;
  }
}
