import type { SiteView, StatusView } from '../api/response-types.js';
import { getJson, postJob, refresh, runAction, showJob } from './api.js';
import { card, h, muted, note, table, type Content, type TableColumn, type View } from './dom.js';
import { formatDateTime, formatDuration, formatNumber } from './format.js';

// The dashboard's list of schedules. A "site" is a row of the service's sites file, which describes a crawl and its
// schedule. `render` is called every second, and builds the whole page with `h(tag, attributes, ...children)`.

const INITIAL_ROWS = 50;
/** The list of sites is long and seldom changes, so it is fetched less often than the page is refreshed. */
const SITES_MAX_AGE_MS = 5000;

/** Returns the time of a site's next run. A site with no schedule sorts last. */
function nextRunTime({ nextRun }: SiteView): number {
  return nextRun ? Date.parse(nextRun) : Number.MAX_VALUE;
}

function nextRunCell(site: SiteView): Content {
  const remainingMs = nextRunTime(site) - Date.now();
  // A run is overdue while the site's previous job is unfinished.
  const relativeText = remainingMs > 0 ? `in ${formatDuration(remainingMs / 1000)}` : 'after its job';
  return [formatDateTime(site.nextRun), ' ', site.nextRun && muted(relativeText)];
}

function runButton({ name }: SiteView): Content {
  const onclick = (): Promise<void> => runAction(() => postJob('api/jobs', { site: name }).then(showJob));
  return h('button', { 'aria-label': `Run ${name}`, onclick }, 'Run');
}

const COLUMNS: TableColumn<SiteView>[] = [
  { heading: 'Site', cell: ({ name }) => name, className: 'wide' },
  { heading: 'Spider', cell: ({ spider }) => spider },
  { heading: 'Output', cell: ({ outputTarget }) => outputTarget ?? '–' },
  {
    heading: 'Schedule',
    cell: ({ schedule, timezone }) => (schedule ? `${schedule} ${timezone}` : 'on demand'),
    className: 'code',
  },
  { heading: 'Next run', cell: nextRunCell },
  { heading: 'Actions', cell: runButton, className: 'number' },
];

/** Creates the view that lists the rows of the sites file, in the order of their next runs. */
export function createSchedulesView(): View {
  let sites: SiteView[] = [];
  let fetchedAt = 0;
  let rowLimit = INITIAL_ROWS;
  let filterText = '';

  function filterInput(): Content {
    const attributes = { type: 'search', placeholder: 'Filter by name', 'aria-label': 'Filter by name' };
    const input = h('input', attributes) as HTMLInputElement;
    input.addEventListener('input', () => {
      filterText = input.value.trim().toLowerCase();
      refresh();
    });
    return input;
  }

  function showMore(): void {
    rowLimit *= 2;
    refresh();
  }

  async function render(status: StatusView): Promise<Content> {
    const isStale = Date.now() - fetchedAt > SITES_MAX_AGE_MS || status.sites !== sites.length;
    if (isStale) {
      sites = await getJson<SiteView[]>('api/sites');
      sites.sort((a, b) => nextRunTime(a) - nextRunTime(b));
      fetchedAt = Date.now();
    }
    const matches = sites.filter(({ name }) => name.toLowerCase().includes(filterText));
    const emptyText =
      sites.length > 0 ? 'No site has such a name.' : 'There are no sites. Start the service with --sites FILE.';
    return [
      h('div', { class: 'title' }, h('h1', { tabindex: -1 }, 'Schedules'), filterInput()),
      card(
        ['Sites ', muted(formatNumber(matches.length))],
        matches.length > 0 ? table(COLUMNS, matches.slice(0, rowLimit), ({ name }) => name) : note(emptyText),
        matches.length > rowLimit && h('button', { onclick: showMore }, 'Show more'),
      ),
    ];
  }

  return { title: 'Schedules', render };
}
