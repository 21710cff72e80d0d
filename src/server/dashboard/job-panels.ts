import { card, h, nothing, table } from './dom.js';
import { bytes, clock, number } from './format.js';

const SHOWN_HOSTS = 8;
const STATUS_TONES = { 2: 'green', 3: 'blue', 4: 'amber', 5: 'red' };

/** The stats whose names start with `prefix`, as `[rest of the name, value]`. */
const under = (stats, prefix) =>
  Object.entries(stats).flatMap(([key, value]) => (key.startsWith(prefix) ? [[key.slice(prefix.length), value]] : []));

const entries = (label, rows) =>
  h(
    'ul',
    { class: 'entries code', tabindex: 0, 'aria-label': label },
    rows.map((row) => h('li', {}, row)),
  );

export function statusCodes(stats) {
  const rows = under(stats, 'downloader/response_status_count/').sort(([a], [b]) => a - b);
  const most = Math.max(...rows.map(([, count]) => count));
  const bar = ([status, count]) =>
    h('div', { class: `bar ${STATUS_TONES[status[0]] ?? 'grey'}`, width: `${(count / most) * 100}%` });
  const columns = [
    ['Status', ([status]) => status],
    ['Share', bar, 'wide'],
    ['Responses', ([, count]) => number(count), 'number'],
  ];
  return card(
    'Status codes',
    rows.length > 0 ? table(columns, rows, ([status]) => status) : nothing('No responses yet.'),
  );
}

export function hosts(stats) {
  const of = (host, name) => stats[`hosts/${host}/${name}`] ?? 0;
  const names = [...new Set(under(stats, 'hosts/').map(([key]) => key.split('/')[0]))];
  names.sort((a, b) => of(b, 'request_count') - of(a, 'request_count'));
  const columns = [
    ['Host', (host) => host, 'wide'],
    ['Requests', (host) => number(of(host, 'request_count')), 'number'],
    ['Received', (host) => bytes(of(host, 'response_bytes')), 'number'],
  ];
  return card(
    'Hosts',
    names.length > 0 ? table(columns, names.slice(0, SHOWN_HOSTS), (host) => host) : nothing('No hosts yet.'),
    names.length > SHOWN_HOSTS && nothing(`And ${names.length - SHOWN_HOSTS} more.`),
  );
}

export function errors(latest, total) {
  const rows = latest
    .toReversed()
    .map(({ time, message }) => [h('span', { class: 'quiet' }, clock(time)), ' ', message]);
  const title = ['Errors ', h('span', { class: 'quiet' }, `${number(total)} thrown`)];
  return card(title, rows.length > 0 ? entries('Latest errors', rows) : nothing('None.'));
}

/** The job's failures by cause. URLs are text and not links, since the crawled site has chosen them. */
export function failures({ failed, deadLetters, failures: groups }, link) {
  if (failed === 0 && deadLetters === 0 && groups.length === 0) return undefined;
  const columns = [
    ['Cause', ({ cause }) => cause],
    ['Count', ({ count }) => number(count), 'number'],
    ['Sample', ({ sample }) => [sample.url, h('div', { class: 'quiet' }, sample.error)], 'wide sample'],
  ];
  const counts = `${number(failed)} failed ${failed === 1 ? 'request' : 'requests'} · ${number(deadLetters)} kept for a retry`;
  const title = ['Failures ', h('span', { class: 'quiet' }, counts)];
  const panel = card(
    deadLetters > 0 ? titleWith(title, link) : title,
    groups.length > 0 && table(columns, groups, ({ cause }) => cause),
  );
  // With a key of its own, the panel can come and go without taking the place of another.
  panel.dataset.key = 'failures';
  return panel;
}

export function samples(items, link) {
  const rows = items.toReversed().map((item) => JSON.stringify(item));
  return card(
    titleWith('Latest items', link),
    rows.length > 0 ? entries('Latest items', rows) : nothing('No items yet.'),
  );
}

export function log(text, link) {
  return card(
    titleWith('Log', link),
    h('pre', { id: 'log', tabindex: 0, role: 'group', 'aria-label': 'The end of the log' }, text),
  );
}

export function allStats(stats) {
  const columns = [
    ['Name', ([name]) => name, 'wide'],
    ['Value', ([, value]) => String(value), 'number'],
  ];
  const rows = Object.entries(stats).sort(([a], [b]) => a.localeCompare(b));
  return h(
    'details',
    { class: 'card' },
    h('summary', {}, 'All stats'),
    table(columns, rows, ([name]) => name),
  );
}

const titleWith = (title, link) => h('span', { class: 'title' }, h('span', {}, title), link);
