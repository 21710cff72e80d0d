import type { Settings } from './settings.js';

/** Returns the most pages that the crawl may take from a host, or 0 if there is no limit. */
export function pageLimitOf(settings: Settings, host: string): number {
  const slots = settings.get('DOWNLOAD_SLOTS');
  const ownLimit = Object.hasOwn(slots, host) ? slots[host]!.pageLimit : undefined;
  return ownLimit ?? settings.get('HOST_PAGE_LIMIT');
}

/** Whether any host has a page limit. */
export function hasPageLimits(settings: Settings): boolean {
  const slots = Object.values(settings.get('DOWNLOAD_SLOTS'));
  return settings.get('HOST_PAGE_LIMIT') > 0 || slots.some(({ pageLimit = 0 }) => pageLimit > 0);
}
