import { hideSecrets } from '../../api/settings/secrets.js';
import { isRetryable, type Job, type JobState, type Tally } from '../store/job.js';

type Shown = 'id' | 'spider' | 'site' | 'trigger' | 'state' | 'outcome' | 'reason' | 'error' | 'priority';

/** A job as the API shows it. */
export interface JobView extends Pick<Job, Shown | 'timeLimit' | 'memoryLimit' | 'node' | 'pid' | 'runs'>, Tally {
  readonly paused: boolean;
  readonly closing: boolean;
  readonly args: unknown;
  readonly settings: unknown;
  readonly createdAt: string;
  readonly startedAt: string | null;
  readonly finishedAt: string | null;
  readonly ranSeconds: number;
  readonly failures: Job['failures'];
  readonly incomplete: boolean;
  readonly retries: number;
  readonly retryable: boolean;
}

const iso = (time: number | null): string | null => (time === null ? null : new Date(time).toISOString());

export function jobView(job: Job): JobView {
  const { id, spider, site, trigger, state, outcome, reason, error, priority, timeLimit, memoryLimit } = job;
  const wish = state === 'finished' ? 'run' : job.wish;
  return {
    ...{ id, spider, site, trigger, state, paused: wish === 'pause', closing: wish === 'close' || wish === 'kill' },
    ...{ outcome, reason, error, args: hideSecrets(job.args), settings: hideSecrets(job.settings) },
    ...{ priority, timeLimit, memoryLimit, node: job.node, pid: job.pid, runs: job.runs },
    ...{ createdAt: iso(job.createdAt)!, startedAt: iso(job.startedAt), finishedAt: iso(job.finishedAt) },
    ranSeconds: Math.round(job.ranSeconds * 10) / 10,
    ...job.tally,
    failures: job.failures,
    incomplete: job.incomplete,
    retries: job.retries,
    retryable: isRetryable(job),
  };
}

/** Pending jobs are shown in the order in which they will start. */
export function inOrder(state: JobState, jobs: Job[]): Job[] {
  const begun = ({ runs }: Job): number => Math.min(runs, 1);
  return state === 'pending' ? jobs.sort((a, b) => begun(b) - begun(a) || b.priority - a.priority) : jobs;
}
