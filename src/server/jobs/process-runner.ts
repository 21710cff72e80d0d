import { fork } from 'node:child_process';
import { closeSync, existsSync, openSync, rmSync } from 'node:fs';
import { packageFile } from '../../base/own-file.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import type { Job } from '../store/job.js';
import type { Snapshot } from '../store/progress.js';
import type { JobFiles } from './data-folder.js';
import { Reason, type Ending, type Order, type Runner } from './runner.js';

/** A job closes in good order past its memory limit, and is killed at this many times the limit. */
export const HARD_MEMORY_FACTOR = 1.5;

/** The first message to a job's process. Orders follow. It is no argument, since those are for all to see. */
export interface Assignment {
  readonly job: Job;
  readonly files: JobFiles;
  readonly flags: SettingFlags;
  readonly servicePid: number;
}

/** What a job's process sends. */
export type Report = { readonly snapshot: Snapshot } | { readonly ending: Ending };

/** Runs each job in a process of its own, whose output goes to the job's log. */
export function processRunner(flags: SettingFlags): Runner {
  return (job, files, hear) => {
    rmSync(files.overMemory, { force: true });
    const log = openSync(files.log, 'a');
    let child;
    try {
      child = fork(packageFile('server/jobs/job-process.js'), [job.id], {
        stdio: ['ignore', log, log, 'ipc'],
        env: { ...process.env, TSCRAPY_SERVER_TOKEN: undefined },
        // Node's own limit must not come before the job's.
        execArgv: job.memoryLimit ? [`--max-old-space-size=${Math.max(job.memoryLimit * 2, 256)}`] : [],
      });
    } finally {
      closeSync(log);
    }

    let ending: Ending | undefined;
    child.on('message', (report: Report) => {
      // A spider may send messages of its own.
      if ('snapshot' in Object(report)) hear((report as { snapshot: Snapshot }).snapshot);
      else if ('ending' in Object(report)) ({ ending } = report as { ending: Ending });
    });
    const ended = new Promise<Ending>((resolve) => {
      child.on('error', ({ message }) => resolve({ reason: Reason.crashed, error: `Its process failed: ${message}.` }));
      child.on('close', (code, signal) =>
        resolve(ending ?? { ...causeOfDeath(job, files, signal ?? `exit code ${code}`), died: true }),
      );
    });
    // A message fails only when the process is gone, which `close` reports.
    const send = (message: Assignment | Order): void => void (child.connected && child.send(message, () => {}));
    send({ job, files, flags, servicePid: process.pid });
    return { pid: child.pid ?? null, ended, steer: send, kill: () => void child.kill('SIGKILL') };
  };
}

function causeOfDeath({ memoryLimit }: Job, files: JobFiles, how: string): Ending {
  return existsSync(files.overMemory)
    ? { reason: Reason.memoryLimit, error: `It was killed for going far past its memory limit of ${memoryLimit} MiB.` }
    : { reason: Reason.crashed, error: `Its process died (${how}).` };
}
