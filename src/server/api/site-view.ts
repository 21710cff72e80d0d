import { hideSecrets } from '../../api/settings/secrets.js';
import type { SiteRow } from '../schedule/site.js';
import type { SiteView } from './response-types.js';

/**
 * Converts a row of the sites file (the service's list of crawls and their schedules) to the form that the API shows.
 * `dueAt` is the time of the site's next crawl, or `Infinity` if it has no schedule.
 */
export function toSiteView(site: SiteRow, dueAt = Infinity): SiteView {
  const { name, row, schedule, timezone, checkSitemapHours } = site;
  const { spider, args, outputTarget = null } = site.request;
  const nextRun = Number.isFinite(dueAt) ? new Date(dueAt).toISOString() : null;
  return { name, row, spider, args: hideSecrets(args), outputTarget, schedule, timezone, checkSitemapHours, nextRun };
}
