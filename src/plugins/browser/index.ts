// The public exports of the browser plug-in, which renders pages in Chromium so that their JavaScript runs.
export type { RenderAction, RenderOptions } from '../../api/settings/browser-settings.js';
export type { RenderGap } from './meta.js';
export { RenderMiddleware } from './render-middleware.js';
