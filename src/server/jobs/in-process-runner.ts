import { toError } from '../../base/errors/errors.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import { JobCrawl } from './job-crawl.js';
import { appendToJobLog } from './job-log.js';
import { EndReason, type RunResult, type JobRunner } from './runner.js';

/**
 * Creates a runner that runs each job inside the service's own process, for `--in-process`. A job is a crawl that the
 * service has queued. A runner starts one, passes a snapshot of its counts to `onSnapshot` every second, and returns a
 * handle with which the service controls it. The service calls `kill` only if an abort has not ended the job.
 */
export function createInProcessRunner(workspace: Workspace): JobRunner {
  return (job, files, onSnapshot) => {
    if (job.memoryLimit) {
      appendToJobLog(
        files.log,
        'warn',
        "The memory limit does not apply: with --in-process, jobs share the service's.",
      );
    }
    const crawl = new JobCrawl({ ...job, memoryLimit: null }, files);
    let kill = (): void => {};
    const ended = new Promise<RunResult>((resolve) => {
      // Code in this process cannot be killed. The crawl has been aborted by now, so `kill` only stops waiting for it.
      kill = () => resolve({ reason: EndReason.crashed, error: 'It did not stop when it was told to.' });
      crawl
        .run(Promise.resolve(workspace), onSnapshot)
        .then(resolve, (error: unknown) => resolve({ reason: EndReason.failed, error: toError(error).message }));
    });
    return { pid: process.pid, ended, kill, send: (command) => crawl.handleCommand(command) };
  };
}
