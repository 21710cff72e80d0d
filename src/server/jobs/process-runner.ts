import { fork, type ChildProcess } from 'node:child_process';
import { closeSync, existsSync, openSync, rmSync } from 'node:fs';
import { packageFile } from '../../base/own-file.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import type { Job } from '../store/job.js';
import type { CrawlSnapshot } from '../store/progress.js';
import type { JobFiles } from './data-folder.js';
import { EndReason, type JobRunner, type RunCommand, type RunResult } from './runner.js';

// Runs each of the service's jobs (its queued crawls) in a child process, and talks to it over Node's IPC channel. A
// snapshot is a report of the crawl's counts and stats.

/** A job closes gracefully when it passes its memory limit, and is killed at this many times the limit. */
export const HARD_MEMORY_FACTOR = 1.5;
const MIN_HEAP_MIB = 256;

/**
 * The first message to a job's process. Each later message is a `RunCommand`. The job is not passed on the command
 * line, which every user of the machine can read.
 */
export interface JobInitMessage {
  readonly job: Job;
  readonly files: JobFiles;
  readonly flags: SettingFlags;
  readonly servicePid: number;
}

/** What a job's process sends to the service: a snapshot every second, and the result before it exits. */
export type JobProcessMessage = { readonly snapshot: CrawlSnapshot } | { readonly runResult: RunResult };

/** Creates a runner that starts a child process (`job-process.ts`) for each job. `flags` are the service's own. */
export function createProcessRunner(flags: SettingFlags): JobRunner {
  return (job, files, onSnapshot) => {
    // The job's watchdog thread creates this file just before it kills the process for its memory. One from an earlier
    // run must not explain this run's death.
    rmSync(files.overMemory, { force: true });
    const child = forkJobProcess(job, files);

    let reportedResult: RunResult | undefined;
    child.on('message', (message: JobProcessMessage | null) => {
      // A spider may send messages of its own, of any type.
      if (typeof message !== 'object' || message === null) return;
      if ('snapshot' in message) onSnapshot(message.snapshot);
      else if ('runResult' in message) reportedResult = message.runResult;
    });
    const ended = new Promise<RunResult>((resolve) => {
      child.on('error', ({ message }) =>
        resolve({ reason: EndReason.crashed, error: `Its process failed: ${message}.` }),
      );
      child.on('close', (code, signal) => {
        resolve(reportedResult ?? describeDeath(job, files, signal ?? `exit code ${code}`));
      });
    });

    function send(message: JobInitMessage | RunCommand): void {
      // Sending fails only when the process is gone, which the `close` event reports.
      if (child.connected) child.send(message, () => {});
    }
    send({ job, files, flags, servicePid: process.pid });
    return { pid: child.pid ?? null, ended, send, kill: () => child.kill('SIGKILL') };
  };
}

/** Starts the job's process, with its standard output and standard error appended to the job's log. */
function forkJobProcess(job: Job, files: JobFiles): ChildProcess {
  const logDescriptor = openSync(files.log, 'a');
  try {
    return fork(packageFile('server/jobs/job-process.js'), [job.id], {
      stdio: ['ignore', logDescriptor, logDescriptor, 'ipc'],
      // The spider's code does not get the token of the service's API.
      env: { ...process.env, TSCRAPY_SERVER_TOKEN: undefined },
      // The process must not reach Node's heap limit before it reaches the job's memory limit.
      execArgv: job.memoryLimit ? [`--max-old-space-size=${Math.max(job.memoryLimit * 2, MIN_HEAP_MIB)}`] : [],
    });
  } finally {
    closeSync(logDescriptor);
  }
}

/** Returns the result of a run whose process has exited without reporting a result. */
function describeDeath({ memoryLimit }: Job, files: JobFiles, exitStatus: string): RunResult {
  if (existsSync(files.overMemory)) {
    const error = `It was killed for going far past its memory limit of ${memoryLimit} MiB.`;
    return { reason: EndReason.memoryLimit, error, hasDied: true };
  }
  return { reason: EndReason.crashed, error: `Its process died (${exitStatus}).`, hasDied: true };
}
