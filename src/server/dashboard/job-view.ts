import type { JobView, ProgressView } from '../api/response-types.js';
import { callApi, errorMessage, getJson, jobApiPath } from './api.js';
import { chartCard, describeRate, peakValue } from './chart.js';
import { h, type Content, type View } from './dom.js';
import { formatBytes, formatDateTime, formatDuration, formatNumber } from './format.js';
import { jobButtons, stateBadge } from './job-controls.js';
import {
  allStatsPanel,
  errorsPanel,
  failuresPanel,
  hostsPanel,
  itemsPanel,
  logPanel,
  statusCodesPanel,
} from './job-panels.js';

// The dashboard's page for one job, which is a crawl that the service runs. `render` is called every second, and builds
// the whole page with `h(tag, attributes, ...children)`. A job has one "run" for each time that it is started, resumed
// or retried.

const LOG_TAIL_BYTES = 32 * 1024;

/**
 * Why a job is incomplete (some of its requests were never sent), by the reason for which it ended. Each text completes
 * the sentence in `describeIncomplete`.
 */
const INCOMPLETE_CAUSES: Readonly<Record<string, string>> = {
  host_outage: 'it gave up on a host that was down or blocked it',
  network_outage: 'it gave up on its own network',
  session_outage: 'its logins kept failing',
  finished: 'it set aside requests that it could not run',
};

/** Creates the view of one job, with its charts, failures, latest items and log. */
export function createJobView(id: string): View {
  const path = jobApiPath(id);

  async function render(): Promise<Content> {
    const [job, progress, logText] = await Promise.all([
      getJson<JobView>(path),
      getJson<ProgressView | null>(`${path}/progress`),
      // The log may be on another machine. The error's message then says so, and is shown in place of the log.
      fetchLogTail(path).catch(errorMessage),
    ]);
    // A job has no progress before its first run.
    const { series = [], stats = {}, samples = [], errors = [] } = progress ?? {};
    return [
      h('div', { class: 'title' }, h('h1', { tabindex: -1 }, job.site ?? job.spider), stateBadge(job), jobButtons(job)),
      factList(job, progress),
      h('div', { class: 'notice' }, job.error),
      h('div', { class: 'notice amber' }, job.incomplete && describeIncomplete(job)),
      failuresPanel(job, h('a', { href: `${path}/dead-letters?limit=1000` }, 'List dead letters')),
      h('div', { class: 'thirds' }, charts(series, job.state === 'running')),
      h('div', { class: 'thirds' }, statusCodesPanel(stats), hostsPanel(stats), errorsPanel(errors, job.errors)),
      itemsPanel(samples, h('a', { href: `${path}/items.jsonl`, download: `${id}.jsonl` }, 'Download all')),
      logPanel(logText, h('a', { href: `${path}/log` }, 'Open whole')),
      allStatsPanel(stats),
    ];
  }

  return { title: `Job ${id}`, render };
}

async function fetchLogTail(jobPath: string): Promise<string> {
  const response = await callApi(`${jobPath}/log?offset=-${LOG_TAIL_BYTES}`);
  const text = await response.text();
  const logBytes = Number(response.headers.get('X-Next-Offset'));
  // The tail of a longer log starts within a line, which is dropped.
  return logBytes > LOG_TAIL_BYTES ? text.slice(text.indexOf('\n') + 1) : text;
}

function charts(series: ProgressView['series'], isRunning: boolean): Content {
  const pages = series.map(([time, value]) => ({ time, value }));
  const items = series.map(([time, , value]) => ({ time, value }));
  const queued = series.map(([time, , , value]) => ({ time, value }));
  return [
    chartCard('Pages', 'blue', pages, describeRate(pages, isRunning)),
    chartCard('Items', 'green', items, describeRate(items, isRunning)),
    chartCard('Queue', 'amber', queued, `peak ${formatNumber(peakValue(queued))}`),
  ];
}

/** Returns the list of facts under the job's heading. A fact that has no value is left out. */
function factList(job: JobView, progress: ProgressView | null): Content {
  const liveProgress = job.state === 'running' ? progress : null;
  // Every run other than the first and the retries has resumed the job after an interruption.
  const resumeCount = job.runs - 1 - job.retries;
  // A retry gets the time limit afresh, so the total time of a retried job cannot be compared with the limit.
  const timeLimitText = job.timeLimit && job.retries === 0 ? ` of ${formatDuration(job.timeLimit)}` : '';
  const memoryLimitText = job.memoryLimit ? ` of ${formatNumber(job.memoryLimit)} MiB` : '';
  const facts: Record<string, Content> = {
    Id: job.id,
    Spider: job.spider,
    Started: job.startedAt && formatDateTime(job.startedAt),
    Ran: formatDuration(job.ranSeconds) + timeLimitText,
    Resumed: resumeCount > 0 && `${resumeCount}×`,
    Retried: job.retries > 0 && `${job.retries}×`,
    'In flight': liveProgress && formatNumber(liveProgress.engine.downloading),
    Memory: liveProgress && formatBytes(liveProgress.memoryBytes) + memoryLimitText,
    Reason: job.reason,
    Arguments: formatPairs(job.args),
    Settings: formatPairs(job.settings),
  };
  const entries = Object.entries(facts)
    .filter(([, value]) => value)
    .map(([name, value]) => h('div', { 'data-key': name }, h('dt', {}, name), h('dd', {}, value)));
  return h('dl', { class: 'facts' }, entries);
}

/** Formats an object as `name=value name=value`. */
function formatPairs(values: Readonly<Record<string, unknown>>): string {
  return Object.entries(values)
    .map(([name, value]) => `${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`)
    .join(' ');
}

function describeIncomplete({ reason, queued }: JobView): string {
  const cause = INCOMPLETE_CAUSES[reason ?? ''] ?? 'it gave up on a host, or set requests aside';
  const queuedText = queued > 0 ? ` Requests still queued: ${formatNumber(queued)}.` : '';
  return `This job is incomplete: ${cause}.${queuedText}`;
}
