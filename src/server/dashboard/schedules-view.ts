import { action, get, post, refresh, showJob } from './api.js';
import { card, h, nothing, table } from './dom.js';
import { duration, moment, number } from './format.js';

const PAGE = 50;
/** The list is long and changes seldom. */
const FRESH_MS = 5000;

const dueAt = ({ nextRun }) => (nextRun ? Date.parse(nextRun) : Number.MAX_VALUE);
const dueIn = (site) =>
  dueAt(site) > Date.now() ? `in ${duration((dueAt(site) - Date.now()) / 1000)}` : 'after its job';

const COLUMNS = [
  ['Site', ({ name }) => name, 'wide'],
  ['Spider', ({ spider }) => spider],
  ['Output', ({ outputTarget }) => outputTarget ?? '–'],
  ['Schedule', ({ schedule, timezone }) => (schedule ? `${schedule} ${timezone}` : 'on demand'), 'code'],
  ['Next run', (site) => [moment(site.nextRun), ' ', site.nextRun && h('span', { class: 'quiet' }, dueIn(site))]],
  [
    'Actions',
    ({ name }) =>
      h(
        'button',
        { 'aria-label': `Run ${name}`, onclick: action(async () => showJob(await post('api/jobs', { site: name }))) },
        'Run',
      ),
    'number',
  ],
];

/** The rows of the sites file, from the one that runs next. */
export function schedulesView() {
  let sites = [];
  let fetchedAt = 0;
  let limit = PAGE;
  let filter = '';

  function filterBox() {
    const input = h('input', { type: 'search', placeholder: 'Filter by name', 'aria-label': 'Filter by name' });
    input.addEventListener('input', () => {
      filter = input.value.trim().toLowerCase();
      return refresh();
    });
    return input;
  }

  async function draw(status) {
    if (Date.now() - fetchedAt > FRESH_MS || status.sites !== sites.length) {
      sites = (await get('api/sites')).sort((a, b) => dueAt(a) - dueAt(b));
      fetchedAt = Date.now();
    }
    const shown = sites.filter(({ name }) => name.toLowerCase().includes(filter));
    const none =
      sites.length > 0 ? 'No site has such a name.' : 'There are no sites. Start the service with --sites FILE.';
    return [
      h('div', { class: 'title' }, h('h1', { tabindex: -1 }, 'Schedules'), filterBox()),
      card(
        ['Sites ', h('span', { class: 'quiet' }, number(shown.length))],
        shown.length > 0 ? table(COLUMNS, shown.slice(0, limit), ({ name }) => name) : nothing(none),
        shown.length > limit &&
          h(
            'button',
            {
              onclick: () => {
                limit *= 2;
                return refresh();
              },
            },
            'Show more',
          ),
      ),
    ];
  }

  return { title: 'Schedules', draw };
}
