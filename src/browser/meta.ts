import type { RenderOptions } from '../settings/browser-settings.js';

/** Something that a rendered page asked for and did not get. */
export interface RenderGap {
  readonly url: string;
  readonly problem: string;
}

declare module '../http/meta.js' {
  interface RequestMeta {
    /** Run the page's JavaScript in Chromium, whatever `RENDER` says. */
    render?: boolean | RenderOptions;
    /** Set by tscrapy on a rendered page: what it asked for and did not get. It is empty for a whole page. */
    renderGaps?: readonly RenderGap[];
    /** Set by tscrapy: the picture that `render.screenshot` asked for. */
    screenshot?: Buffer;
    /** Set by tscrapy: the value of each `evaluate` among `render.actions`. */
    evaluated?: readonly unknown[];
    /** Set by tscrapy on the requests that a page makes while it is rendered: that page's URL. */
    askedByPage?: string;
  }
}
