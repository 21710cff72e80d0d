import { hideSecrets } from '../../api/settings/secrets.js';
import type { SiteRow } from '../schedule/site.js';

/** A site as `tscrapy sites --json` and the API show it. */
export interface SiteView extends Pick<SiteRow, 'name' | 'row' | 'schedule' | 'timezone' | 'checkSitemapHours'> {
  readonly spider: string;
  readonly args: unknown;
  readonly outputTarget: string | null;
  readonly nextRun: string | null;
}

export function siteView(
  { name, row, schedule, timezone, checkSitemapHours, request }: SiteRow,
  due = Infinity,
): SiteView {
  const { spider, args, outputTarget = null } = request;
  const nextRun = Number.isFinite(due) ? new Date(due).toISOString() : null;
  return { name, row, spider, args: hideSecrets(args), outputTarget, schedule, timezone, checkSitemapHours, nextRun };
}
