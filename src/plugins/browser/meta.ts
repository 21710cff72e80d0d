import type { RenderOptions } from '../../api/settings/browser-settings.js';

/** A reason why a rendered page may be incomplete, such as a request of its own that failed. */
export interface RenderGap {
  readonly url: string;
  readonly problem: string;
  /** A request to the page's own site has failed in a way that may pass. */
  readonly outage?: true;
}

declare module '../../http/meta.js' {
  interface RequestMeta {
    /** Run the page's JavaScript in Chromium, whatever `RENDER` says. */
    render?: boolean | RenderOptions;
    /** Set by tscrapy on a rendered page: why it may be incomplete. It is empty if nothing went wrong. */
    renderGaps?: readonly RenderGap[];
    /** Set by tscrapy: the picture that `render.screenshot` asked for. */
    screenshot?: Buffer;
    /** Set by tscrapy: the value of each `evaluate` among `render.actions`. */
    evaluated?: readonly unknown[];
    /** Set by tscrapy on the requests that a page makes while it is rendered: that page's URL. */
    askedByPage?: string;
  }
}
