import type { CachePolicy } from '../../api/http-cache.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';

/** The HTTP cache policy that stores every response and always replays it, whatever its headers say. */
export class DummyPolicy implements CachePolicy {
  shouldStore(_request: Request, _response: Response): boolean {
    return true;
  }

  isFresh(_request: Request): boolean {
    return true;
  }
}
