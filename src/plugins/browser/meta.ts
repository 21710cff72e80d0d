/*
 * Adds the keys that concern rendering in a browser to the type of a request's `meta`.
 */
import type { RenderOptions } from '../../api/settings/browser-settings.js';

/** A reason why a rendered page may be incomplete, such as one of its scripts that could not be loaded. */
export interface RenderGap {
  readonly url: string;
  readonly problem: string;
  /** Set if a request to the page's own site has failed in a way that may be temporary. */
  readonly outage?: true;
}

declare module '../../http/meta.js' {
  interface RequestMeta {
    /** Whether and how to run the page's JavaScript in Chromium. It overrides the setting `RENDER`. */
    render?: boolean | RenderOptions;
    /** Set by tscrapy on a rendered page: the reasons why it may be incomplete. It is empty if nothing went wrong. */
    renderGaps?: readonly RenderGap[];
    /** Set by tscrapy: the image that `render.screenshot` asked for. */
    screenshot?: Buffer;
    /** Set by tscrapy: the result of each `evaluate` action in `render.actions`. */
    evaluated?: readonly unknown[];
    /** Set by tscrapy on the requests that a page makes while it is rendered: that page's URL. */
    askedByPage?: string;
  }
}
