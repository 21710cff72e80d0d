import { get, refresh, jobLink } from './api.js';
import { card, h, nothing, table } from './dom.js';
import { duration, moment, number } from './format.js';
import { badge, controls } from './job-controls.js';

const PAGE = 25;
const TITLES = { running: 'Running', pending: 'Pending', finished: 'Finished' };

const name = [
  'Job',
  ({ id, site, spider, trigger }) => [
    h('a', { href: jobLink(id) }, site ?? spider),
    h(
      'small',
      { class: 'quiet' },
      site ? { api: 'by hand', schedule: 'scheduled', sitemaps: 'sitemaps only' }[trigger] : id,
    ),
  ],
  'wide',
];
const state = ['State', badge];

/** The count of failed requests, with the commonest cause of failure. */
function failedCell({ failed, failures }) {
  const causes = failures.map(({ cause, count }) => `${number(count)} × ${cause}`).join('\n');
  return [
    h('span', { class: failed > 0 ? 'alarm' : undefined }, number(failed)),
    failed > 0 && failures.length > 0 && h('small', { class: 'quiet cause', title: causes }, failures[0].cause),
  ];
}

const work = [
  ['Ran', (job) => duration(job.ranSeconds), 'number'],
  ['Pages', (job) => number(job.pages), 'number'],
  ['Items', (job) => number(job.items), 'number'],
  ['Failed', failedCell, 'number'],
  ['Errors', (job) => number(job.errors), 'number'],
];
const buttons = ['Actions', controls, 'number'];
const COLUMNS = {
  running: [
    name,
    state,
    ['Started', (job) => moment(job.startedAt)],
    ...work,
    ['Queue', (job) => number(job.queued), 'number'],
    buttons,
  ],
  pending: [
    name,
    state,
    ['Queued', (job) => moment(job.createdAt)],
    ['Priority', (job) => job.priority, 'number'],
    buttons,
  ],
  finished: [
    name,
    state,
    ['Reason', (job) => job.reason],
    ['Ended', (job) => moment(job.finishedAt)],
    ...work,
    buttons,
  ],
};

/** The jobs, by state. */
export function jobsView() {
  const limits = { running: PAGE, pending: PAGE, finished: PAGE };

  async function section(which, total) {
    const jobs = await get(`api/jobs?state=${which}&limit=${limits[which]}`);
    const more = () => {
      limits[which] *= 2;
      return refresh();
    };
    return card(
      [TITLES[which], ' ', h('span', { class: 'quiet' }, number(total))],
      jobs.length > 0 ? table(COLUMNS[which], jobs, ({ id }) => id) : nothing(`No job is ${which}.`),
      total > limits[which] && h('button', { onclick: more }, 'Show more'),
    );
  }

  return {
    title: 'Jobs',
    draw: async (status) => [
      h('h1', { tabindex: -1 }, 'Jobs'),
      await Promise.all(Object.keys(TITLES).map((which) => section(which, status.jobs[which]))),
    ],
  };
}
