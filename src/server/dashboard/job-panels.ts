// The cards in the dashboard's view of one job, which is a crawl that the service runs.
// `h(tag, attributes, ...children)` creates an element. Dead letters are the failed requests and items that the job
// keeps for a retry.
import type { FailureGroupView, JobView, ProgressView } from '../api/response-types.js';
import { card, h, muted, note, table, type Content, type TableColumn } from './dom.js';
import { formatBytes, formatNumber, formatTime } from './format.js';

type JobStats = ProgressView['stats'];

const MAX_HOSTS = 8;
/** The CSS class that colours the bar of an HTTP status, by the status's first digit. */
const STATUS_COLOURS: Readonly<Record<string, string>> = { 2: 'green', 3: 'blue', 4: 'amber', 5: 'red' };

/** Returns what follows `prefix` in each name of `stats` that starts with it. */
function namesUnder(stats: JobStats, prefix: string): string[] {
  const names = Object.keys(stats).filter((name) => name.startsWith(prefix));
  return names.map((name) => name.slice(prefix.length));
}

/** Returns a scrolling list that can be reached by keyboard. */
function entryList(label: string, entries: readonly Content[]): Content {
  const items = entries.map((entry) => h('li', {}, entry));
  return h('ul', { class: 'entries code', tabindex: 0, 'aria-label': label }, items);
}

function titleWithLink(title: Content, link: Content): Content {
  return h('span', { class: 'title' }, h('span', {}, title), link);
}

/** Returns a bar chart of the responses by HTTP status. */
export function statusCodesPanel(stats: JobStats): Content {
  const prefix = 'downloader/response_status_count/';
  const statuses = namesUnder(stats, prefix).sort((a, b) => Number(a) - Number(b));
  const countOf = (status: string): number => Number(stats[prefix + status]);
  const maxCount = Math.max(...statuses.map(countOf));

  function bar(status: string): Content {
    const colour = STATUS_COLOURS[status.charAt(0)] ?? 'grey';
    return h('div', { class: `bar ${colour}`, width: `${(countOf(status) / maxCount) * 100}%` });
  }
  const columns: TableColumn<string>[] = [
    { heading: 'Status', cell: (status) => status },
    { heading: 'Share', cell: bar, className: 'wide' },
    { heading: 'Responses', cell: (status) => formatNumber(countOf(status)), className: 'number' },
  ];
  return card(
    'Status codes',
    statuses.length > 0 ? table(columns, statuses, (status) => status) : note('No responses yet.'),
  );
}

/** Returns the hosts that have received the most requests. */
export function hostsPanel(stats: JobStats): Content {
  const hostStat = (host: string, name: string): number => Number(stats[`hosts/${host}/${name}`] ?? 0);
  const hosts = [...new Set(namesUnder(stats, 'hosts/').map((name) => name.split('/')[0]!))];
  hosts.sort((a, b) => hostStat(b, 'request_count') - hostStat(a, 'request_count'));
  const columns: TableColumn<string>[] = [
    { heading: 'Host', cell: (host) => host, className: 'wide' },
    { heading: 'Requests', cell: (host) => formatNumber(hostStat(host, 'request_count')), className: 'number' },
    { heading: 'Received', cell: (host) => formatBytes(hostStat(host, 'response_bytes')), className: 'number' },
  ];
  return card(
    'Hosts',
    hosts.length > 0 ? table(columns, hosts.slice(0, MAX_HOSTS), (host) => host) : note('No hosts yet.'),
    hosts.length > MAX_HOSTS && note(`And ${hosts.length - MAX_HOSTS} more.`),
  );
}

/**
 * Returns the latest errors in the job's log, newest first. `thrownCount` is how many errors the job's code has thrown.
 */
export function errorsPanel(errors: ProgressView['errors'], thrownCount: number): Content {
  const entries = errors.toReversed().map(({ time, message }) => [muted(formatTime(time)), ' ', message]);
  const title = ['Errors ', muted(`${formatNumber(thrownCount)} thrown`)];
  return card(title, entries.length > 0 ? entryList('Latest errors', entries) : note('None.'));
}

/**
 * Returns the job's failures by cause, if it has any. URLs are shown as text and not as links, because the crawled site
 * has chosen them.
 */
export function failuresPanel({ failed, deadLetters, failures }: JobView, deadLettersLink: Content): Content {
  if (failed === 0 && deadLetters === 0 && failures.length === 0) return undefined;
  const columns: TableColumn<FailureGroupView>[] = [
    { heading: 'Cause', cell: ({ cause }) => cause },
    { heading: 'Count', cell: ({ count }) => formatNumber(count), className: 'number' },
    {
      heading: 'Sample',
      cell: ({ sample }) => [sample.url, h('div', { class: 'quiet' }, sample.error)],
      className: 'wide sample',
    },
  ];
  const failedText = `${formatNumber(failed)} failed ${failed === 1 ? 'request' : 'requests'}`;
  const title = ['Failures ', muted(`${failedText} · ${formatNumber(deadLetters)} kept for a retry`)];
  const panel = card(
    deadLetters > 0 ? titleWithLink(title, deadLettersLink) : title,
    failures.length > 0 && table(columns, failures, ({ cause }) => cause),
  );
  // `patch` reuses the page's elements by their keys. With a key of its own, this panel can appear and disappear
  // without another card being turned into it.
  panel.dataset.key = 'failures';
  return panel;
}

/** Returns the job's latest items as JSON, newest first. */
export function itemsPanel(items: readonly unknown[], downloadLink: Content): Content {
  const entries = items.toReversed().map((item) => JSON.stringify(item));
  return card(
    titleWithLink('Latest items', downloadLink),
    entries.length > 0 ? entryList('Latest items', entries) : note('No items yet.'),
  );
}

/** Returns the end of the job's log. */
export function logPanel(text: string, fullLogLink: Content): Content {
  return card(
    titleWithLink('Log', fullLogLink),
    h('pre', { id: 'log', tabindex: 0, role: 'group', 'aria-label': 'The end of the log' }, text),
  );
}

/** Returns a collapsed table of all the job's stats. */
export function allStatsPanel(stats: JobStats): Content {
  const columns: TableColumn<string>[] = [
    { heading: 'Name', cell: (name) => name, className: 'wide' },
    { heading: 'Value', cell: (name) => String(stats[name]), className: 'number' },
  ];
  const names = Object.keys(stats).sort((a, b) => a.localeCompare(b));
  return h(
    'details',
    { class: 'card' },
    h('summary', {}, 'All stats'),
    table(columns, names, (name) => name),
  );
}
