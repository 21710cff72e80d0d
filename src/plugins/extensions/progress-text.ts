import type { EngineStatus } from '../../api/context.js';
import { pluralize } from '../../base/text/wording.js';

/** Matches each position in a number that has a multiple of three digits after it. */
const THOUSANDS_BOUNDARY = /\B(?=(?:\d{3}){1,6}$)/g;

/** Adds thousands separators. `Intl` is avoided, because it takes longer to load than a small crawl takes to run. */
const formatNumber = (count: number): string => String(count).replace(THOUSANDS_BOUNDARY, ',');
const formatCount = (count: number, noun: string): string => pluralize(count, noun, formatNumber(count));

/** Describes a running crawl in one line. The rate is measured since the status `previous`, or else since the start. */
export function formatProgress(current: EngineStatus, previous?: EngineStatus): string {
  const seconds = current.elapsedSeconds - (previous?.elapsedSeconds ?? 0);
  const pages = current.succeeded - (previous?.succeeded ?? 0);
  const rate = seconds > 0 ? pages / seconds : 0;
  return [
    formatCount(current.succeeded, 'page'),
    formatCount(current.items, 'item'),
    `${formatNumber(current.queued)} queued`,
    `${rate.toFixed(rate < 100 ? 1 : 0)} pages/s`,
    formatCount(current.failed + current.errors, 'error'),
  ].join(', ');
}

/** Describes a crawl that has closed for `reason`, in one or two sentences. */
export function formatSummary(status: EngineStatus, reason: string): string {
  const { elapsedSeconds, succeeded, items, failed, errors, drops } = status;
  const opening = reason === 'finished' ? 'Finished in' : `Stopped (${reason}) after`;
  const counts = [formatCount(succeeded, 'page'), formatCount(items, 'item')];
  if (failed > 0) counts.push(formatCount(failed, 'failed request'));
  if (errors > 0) counts.push(`${formatCount(errors, 'error')} thrown`);
  const summary = `${opening} ${elapsedSeconds.toFixed(1)} s: ${counts.join(', ')}.`;

  const dropCounts = Object.entries(drops).map(([dropReason, count]) => `${formatNumber(count)} ${dropReason}`);
  return dropCounts.length > 0 ? `${summary} Requests dropped: ${dropCounts.join(', ')}.` : summary;
}
