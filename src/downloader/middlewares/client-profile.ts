import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Request } from '../../http/request.js';
import { addProfileHeaders, removeProfileHeaders } from '../profiles/profile-headers.js';
import { profileNameOf } from '../profiles/profile.js';
import { ACCEPTED_CODINGS, HttpCompressionMiddleware } from './http-compression.js';

/**
 * Adds the headers of the browser that `meta.clientProfile` or `CLIENT_PROFILE` names. It runs late, so that it fills
 * in only what the user's settings and middlewares have left unset, and derives the client hints from the final
 * User-Agent. The middlewares for default headers, the user agent and compression leave out tscrapy's own values for a
 * request that has a profile.
 */
export class ClientProfileMiddleware implements DownloaderMiddleware {
  /** Whether compressed bodies are decoded. It is unknown until all the components have been built. */
  private decodes: boolean | undefined;

  constructor(private readonly crawler: CrawlerContext) {}

  openSpider(): void {
    const { logger, settings } = this.crawler;
    const name = settings.get('CLIENT_PROFILE');
    if (name === null || !settings.isSet('USER_AGENT')) return;
    logger.info(`USER_AGENT is set, so it is sent instead of the User-Agent of CLIENT_PROFILE "${name}".`);
  }

  processRequest(request: Request): void {
    const name = profileNameOf(this.crawler.settings, request);
    removeProfileHeaders(request);
    if (name === null) {
      if (request.meta.appliedProfile) delete request.meta.appliedProfile;
      return;
    }
    if (!request.address.isWeb) return;
    this.removeDefaultHeaders(request);
    this.decodes ??= this.crawler.getComponent(HttpCompressionMiddleware) !== undefined;
    addProfileHeaders(request, name, this.decodes);
  }

  /**
   * Removes tscrapy's own headers from a request that got its profile after them, as when an errback sends a refused
   * request again with `meta.clientProfile`. A single match, such as `Accept-Language: en`, may be the user's choice,
   * so it takes the default User-Agent or all the default headers to show such a request.
   */
  private removeDefaultHeaders({ headers }: Request): void {
    const { settings } = this.crawler;
    const hasDefaultAgent = !settings.isSet('USER_AGENT') && headers.get('User-Agent') === settings.get('USER_AGENT');
    const defaults = settings.isSet('DEFAULT_REQUEST_HEADERS') ? {} : settings.get('DEFAULT_REQUEST_HEADERS');
    const matches = Object.keys(defaults).filter((name) => headers.get(name) === defaults[name]);
    const hasAllDefaults = matches.length > 0 && matches.length === Object.keys(defaults).length;
    if (!hasDefaultAgent && !hasAllDefaults) return;
    headers.delete(...matches);
    if (hasDefaultAgent) headers.delete('User-Agent');
    if (headers.get('Accept-Encoding') === ACCEPTED_CODINGS) headers.delete('Accept-Encoding');
  }
}
