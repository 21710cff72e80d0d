import type { Response } from '../../http/response.js';
import { resolveAddress } from '../../http/url/url.js';
import type { Item } from '../../items/item.js';

/** The web URL that an item stands for, without any password: its own `url`, or else that of its page. */
export function urlOfItem({ url }: Item, response: Response | null): string | undefined {
  const written = typeof url === 'string' || url instanceof URL ? String(url) : '';
  const own = response ? resolveAddress(written, response.address)?.href : written;
  const parsed = own && URL.parse(own);
  if (parsed && /^https?:$/.test(parsed.protocol)) return Object.assign(parsed, { username: '', password: '' }).href;
  return response?.address.isWeb ? response.address.bare : undefined;
}
