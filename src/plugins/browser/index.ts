export type { RenderAction, RenderOptions } from '../../api/settings/browser-settings.js';
export type { RenderGap } from './meta.js';
export { RenderMiddleware } from './render-middleware.js';
