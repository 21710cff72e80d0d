import type { JobView, StatusView } from '../api/response-types.js';
import { getJson, jobLink, refresh } from './api.js';
import { card, h, muted, note, table, type Content, type TableColumn, type View } from './dom.js';
import { formatDateTime, formatDuration, formatNumber } from './format.js';
import { jobButtons, stateBadge } from './job-controls.js';

// The dashboard's list of jobs, which are the crawls that the service runs. `render` is called every second, and builds
// the whole page with `h(tag, attributes, ...children)`. A job's `site` names its row in the sites file, the list of
// scheduled crawls.

type JobState = JobView['state'];
type JobColumn = TableColumn<JobView>;

const INITIAL_ROWS = 25;
const STATES: readonly JobState[] = ['running', 'pending', 'finished'];
const STATE_TITLES = { running: 'Running', pending: 'Pending', finished: 'Finished' };
const TRIGGER_LABELS = { api: 'by hand', schedule: 'scheduled', sitemaps: 'sitemaps only' };

/**
 * Returns a link to the job and a subtitle. The subtitle says what started the job if the job is for a row of the sites
 * file, and is otherwise the job's id.
 */
function nameCell({ id, site, spider, trigger }: JobView): Content {
  const subtitle = site ? TRIGGER_LABELS[trigger] : id;
  return [h('a', { href: jobLink(id) }, site ?? spider), h('small', { class: 'quiet' }, subtitle)];
}

/** Returns the count of failed requests, with the commonest cause. The tooltip lists all the causes. */
function failedCell({ failed, failures }: JobView): Content {
  const tooltip = failures.map(({ cause, count }) => `${formatNumber(count)} × ${cause}`).join('\n');
  const [commonest] = failures;
  return [
    h('span', { class: failed > 0 ? 'alarm' : undefined }, formatNumber(failed)),
    failed > 0 && commonest && h('small', { class: 'quiet cause', title: tooltip }, commonest.cause),
  ];
}

const LEADING_COLUMNS: JobColumn[] = [
  { heading: 'Job', cell: nameCell, className: 'wide' },
  { heading: 'State', cell: stateBadge },
];
const COUNT_COLUMNS: JobColumn[] = [
  { heading: 'Ran', cell: (job) => formatDuration(job.ranSeconds), className: 'number' },
  { heading: 'Pages', cell: (job) => formatNumber(job.pages), className: 'number' },
  { heading: 'Items', cell: (job) => formatNumber(job.items), className: 'number' },
  { heading: 'Failed', cell: failedCell, className: 'number' },
  { heading: 'Errors', cell: (job) => formatNumber(job.errors), className: 'number' },
];
const ACTIONS_COLUMN: JobColumn = { heading: 'Actions', cell: jobButtons, className: 'number' };
const COLUMNS_BY_STATE: Record<JobState, JobColumn[]> = {
  running: [
    ...LEADING_COLUMNS,
    { heading: 'Started', cell: (job) => formatDateTime(job.startedAt) },
    ...COUNT_COLUMNS,
    { heading: 'Queue', cell: (job) => formatNumber(job.queued), className: 'number' },
    ACTIONS_COLUMN,
  ],
  pending: [
    ...LEADING_COLUMNS,
    { heading: 'Queued', cell: (job) => formatDateTime(job.createdAt) },
    { heading: 'Priority', cell: (job) => job.priority, className: 'number' },
    ACTIONS_COLUMN,
  ],
  finished: [
    ...LEADING_COLUMNS,
    { heading: 'Reason', cell: (job) => job.reason },
    { heading: 'Ended', cell: (job) => formatDateTime(job.finishedAt) },
    ...COUNT_COLUMNS,
    ACTIONS_COLUMN,
  ],
};

/** Creates the view that lists the jobs, in one table for each state. */
export function createJobsView(): View {
  const rowLimits = { running: INITIAL_ROWS, pending: INITIAL_ROWS, finished: INITIAL_ROWS };

  function showMore(state: JobState): void {
    rowLimits[state] *= 2;
    refresh();
  }

  async function renderSection(state: JobState, total: number): Promise<Content> {
    const jobs = await getJson<JobView[]>(`api/jobs?state=${state}&limit=${rowLimits[state]}`);
    return card(
      [STATE_TITLES[state], ' ', muted(formatNumber(total))],
      jobs.length > 0 ? table(COLUMNS_BY_STATE[state], jobs, ({ id }) => id) : note(`No job is ${state}.`),
      total > rowLimits[state] && h('button', { onclick: () => showMore(state) }, 'Show more'),
    );
  }

  async function render(status: StatusView): Promise<Content> {
    const sections = await Promise.all(STATES.map((state) => renderSection(state, status.jobs[state])));
    return [h('h1', { tabindex: -1 }, 'Jobs'), sections];
  }

  return { title: 'Jobs', render };
}
