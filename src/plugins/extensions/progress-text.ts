import type { EngineStatus } from '../../api/context.js';
import { pluralize } from '../../base/text/wording.js';

/** Not by Intl, which takes longer to load than a small crawl takes to run. */
const figure = (count: number): string => String(count).replace(/\B(?=(?:\d{3}){1,6}$)/g, ',');
const amount = (count: number, noun: string): string => pluralize(count, noun, figure(count));

/** One line on a running crawl. The rate is that since `earlier`. */
export function progressText(now: EngineStatus, earlier?: EngineStatus): string {
  const seconds = now.elapsedSeconds - (earlier?.elapsedSeconds ?? 0);
  const rate = seconds > 0 ? (now.succeeded - (earlier?.succeeded ?? 0)) / seconds : 0;
  const parts = [amount(now.succeeded, 'page'), amount(now.items, 'item'), `${figure(now.queued)} queued`];
  return [...parts, `${rate.toFixed(rate < 100 ? 1 : 0)} pages/s`, amount(now.failed + now.errors, 'error')].join(', ');
}

/** One or two sentences on a crawl that has ended. */
export function summaryText(
  { elapsedSeconds, succeeded, items, failed, errors, drops }: EngineStatus,
  reason: string,
): string {
  const outcome = reason === 'finished' ? 'Finished in' : `Stopped (${reason}) after`;
  const counts = [amount(succeeded, 'page'), amount(items, 'item')];
  if (failed > 0) counts.push(amount(failed, 'failed request'));
  if (errors > 0) counts.push(`${amount(errors, 'error')} thrown`);
  const dropped = Object.entries(drops).map(([kind, count]) => `${figure(count)} ${kind}`);
  return `${outcome} ${elapsedSeconds.toFixed(1)} s: ${counts.join(', ')}.${dropped.length > 0 ? ` Requests dropped: ${dropped.join(', ')}.` : ''}`;
}
