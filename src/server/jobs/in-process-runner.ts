import { toError } from '../../base/errors/errors.js';
import type { Workspace } from '../../crawler/project/workspace.js';
import { JobCrawl } from './job-crawl.js';
import { noteInLog } from './job-log.js';
import { Reason, type Ending, type Runner } from './runner.js';

/** Runs jobs inside the service. */
export function inProcessRunner(workspace: Workspace): Runner {
  return (job, files, hear) => {
    if (job.memoryLimit) {
      noteInLog(files.log, 'warn', "The memory limit does not apply: with --in-process, jobs share the service's.");
    }
    const crawl = new JobCrawl({ ...job, memoryLimit: null }, files);
    let kill = (): void => {};
    const ended = new Promise<Ending>((resolve) => {
      // Code in this process cannot be killed. Its crawl is aborted by now, so it can only be left behind.
      kill = () => resolve({ reason: Reason.crashed, error: 'It did not stop when it was told to.' });
      crawl
        .run(Promise.resolve(workspace), hear)
        .then(resolve, (error: unknown) => resolve({ reason: Reason.failed, error: toError(error).message }));
    });
    return { pid: process.pid, ended, kill, steer: (order) => crawl.steer(order) };
  };
}
