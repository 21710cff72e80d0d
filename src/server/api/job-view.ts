import { hideSecrets } from '../../api/settings/secrets.js';
import { isClosing, isRetryable, type Job, type JobState } from '../store/job.js';
import type { JobView } from './response-types.js';

const toIsoTime = (time: number | null): string | null => (time === null ? null : new Date(time).toISOString());

/**
 * Converts a job's record to the form that the API shows, with secrets masked and internal fields left out. A job is a
 * crawl that the service queues and runs. Its `wish` is the latest command from a caller, and its `tally` has its
 * counts, such as pages and items.
 */
export function toJobView(job: Job): JobView {
  const isUnfinished = job.state !== 'finished';
  return {
    id: job.id,
    spider: job.spider,
    site: job.site,
    trigger: job.trigger,
    state: job.state,
    paused: isUnfinished && job.wish === 'pause',
    closing: isUnfinished && isClosing(job),
    outcome: job.outcome,
    reason: job.reason,
    error: job.error,
    args: hideSecrets(job.args) as JobView['args'],
    settings: hideSecrets(job.settings) as JobView['settings'],
    priority: job.priority,
    timeLimit: job.timeLimit,
    memoryLimit: job.memoryLimit,
    node: job.node,
    pid: job.pid,
    runs: job.runs,
    createdAt: new Date(job.createdAt).toISOString(),
    startedAt: toIsoTime(job.startedAt),
    finishedAt: toIsoTime(job.finishedAt),
    ranSeconds: Math.round(job.ranSeconds * 10) / 10,
    ...job.tally,
    failures: job.failures,
    incomplete: job.incomplete,
    retries: job.retries,
    retryable: isRetryable(job),
  };
}

/**
 * Sorts pending jobs into the order in which they will start: first the jobs that have run before, and then by
 * priority. The jobs of any other state keep their order.
 */
export function sortForListing(state: JobState, jobs: Job[]): Job[] {
  if (state !== 'pending') return jobs;
  return jobs.sort((a, b) => Number(b.runs > 0) - Number(a.runs > 0) || b.priority - a.priority);
}
