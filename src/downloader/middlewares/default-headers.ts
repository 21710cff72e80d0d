import type { DownloaderMiddleware } from '../../api/components.js';
import type { CrawlerContext } from '../../api/context.js';
import type { Settings } from '../../api/settings/settings.js';
import type { Request } from '../../http/request.js';
import { removeProfileHeaders } from '../profiles/profile-headers.js';
import { profileNameOf } from '../profiles/profile.js';

/**
 * Adds each header of `DEFAULT_REQUEST_HEADERS` to the requests that do not set it themselves. The setting's default
 * gives way to a client profile.
 */
export class DefaultHeadersMiddleware implements DownloaderMiddleware {
  private readonly defaults: readonly [string, string | null][];
  readonly #settings: Settings;

  constructor({ settings }: CrawlerContext) {
    this.#settings = settings;
    this.defaults = Object.entries(settings.get('DEFAULT_REQUEST_HEADERS'));
  }

  processRequest(request: Request): void {
    // This is the first middleware to set defaults. None of them may take an earlier attempt's headers for the user's.
    removeProfileHeaders(request);
    if (profileNameOf(this.#settings, request) !== null && !this.#settings.isSet('DEFAULT_REQUEST_HEADERS')) return;
    for (const [name, value] of this.defaults) request.headers.setDefault(name, value);
  }
}
