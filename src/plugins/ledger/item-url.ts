import type { Response } from '../../http/response.js';
import { resolveAddress } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';

/**
 * Returns the http or https URL that an item stands for, without credentials: its field `url`, or else its page's URL.
 */
export function urlOfItem({ url }: Item, response: Response | null): string | undefined {
  const written = typeof url === 'string' || url instanceof URL ? String(url) : '';
  const absolute = response ? resolveAddress(written, response.address)?.href : written;
  const parsed = absolute ? URL.parse(absolute) : null;
  if (parsed && /^https?:$/.test(parsed.protocol)) {
    parsed.username = '';
    parsed.password = '';
    return parsed.href;
  }
  return response?.address.isWeb ? response.address.bare : undefined;
}
