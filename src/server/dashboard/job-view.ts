import { call, get, jobPath } from './api.js';
import { chart, peakOf, rateOf } from './chart.js';
import { h } from './dom.js';
import { bytes, duration, moment, number } from './format.js';
import { badge, controls } from './job-controls.js';
import * as panels from './job-panels.js';

const LOG_BYTES = 32 * 1024;
const NO_PROGRESS = { series: [], stats: {}, samples: [], errors: [] };

async function logTail(path) {
  const response = await call(`${path}/log?offset=-${LOG_BYTES}`);
  const text = await response.text();
  return response.headers.get('X-Next-Offset') > LOG_BYTES ? text.slice(text.indexOf('\n') + 1) : text;
}

function facts(job, { engine, memoryBytes }) {
  const pairs = (values) =>
    Object.entries(values)
      .map(([name, value]) => `${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`)
      .join(' ');
  const live = job.state === 'running' && engine;
  const resumes = job.runs - 1 - job.retries;
  const all = {
    Id: job.id,
    Spider: job.spider,
    Started: job.startedAt && moment(job.startedAt),
    Ran: duration(job.ranSeconds) + (job.timeLimit && job.retries === 0 ? ` of ${duration(job.timeLimit)}` : ''),
    Resumed: resumes > 0 && `${resumes}×`,
    Retried: job.retries > 0 && `${job.retries}×`,
    'In flight': live && number(engine.downloading),
    Memory: live && bytes(memoryBytes) + (job.memoryLimit ? ` of ${number(job.memoryLimit)} MiB` : ''),
    Reason: job.reason,
    Arguments: pairs(job.args),
    Settings: pairs(job.settings),
  };
  const shown = Object.entries(all).filter(([, value]) => value);
  return h(
    'dl',
    { class: 'facts' },
    shown.map(([name, value]) => h('div', { 'data-key': name }, h('dt', {}, name), h('dd', {}, value))),
  );
}

function incompleteText({ incomplete, reason, queued }) {
  if (!incomplete) return '';
  const causes = {
    host_outage: 'it gave up on a host that was down',
    network_outage: 'it gave up on its own network',
    finished: 'it set aside requests that it could not run',
  };
  const cause = causes[reason] ?? 'it gave up on a host, or set requests aside';
  return `This job is incomplete: ${cause}.${queued > 0 ? ` Requests still queued: ${number(queued)}.` : ''}`;
}

/** One job, live. */
export function jobView(id) {
  const path = jobPath(id);

  async function draw() {
    const [job, found, log] = await Promise.all([
      get(path),
      get(`${path}/progress`),
      // The log may be on another machine, which the message says.
      logTail(path).catch((error) => error.message),
    ]);
    const progress = found ?? NO_PROGRESS;
    const [pages, items, queue] = [1, 2, 3].map((column) => progress.series.map((point) => [point[0], point[column]]));
    const running = job.state === 'running';
    return [
      h('div', { class: 'title' }, h('h1', { tabindex: -1 }, job.site ?? job.spider), badge(job), controls(job)),
      facts(job, progress),
      h('div', { class: 'notice' }, job.error),
      h('div', { class: 'notice amber' }, incompleteText(job)),
      panels.failures(job, h('a', { href: `${path}/dead-letters?limit=1000` }, 'List dead letters')),
      h(
        'div',
        { class: 'thirds' },
        chart('Pages', 'blue', pages, rateOf(pages, running)),
        chart('Items', 'green', items, rateOf(items, running)),
        chart('Queue', 'amber', queue, `peak ${number(peakOf(queue))}`),
      ),
      h(
        'div',
        { class: 'thirds' },
        panels.statusCodes(progress.stats),
        panels.hosts(progress.stats),
        panels.errors(progress.errors, job.errors),
      ),
      panels.samples(
        progress.samples,
        h('a', { href: `${path}/items.jsonl`, download: `${id}.jsonl` }, 'Download all'),
      ),
      panels.log(log, h('a', { href: `${path}/log` }, 'Open whole')),
      panels.allStats(progress.stats),
    ];
  }

  return { title: `Job ${id}`, draw };
}
