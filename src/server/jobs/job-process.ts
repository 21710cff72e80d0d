// The program of a job's process, which `processRunner` starts.
import { Worker } from 'node:worker_threads';
import { toError } from '../../base/errors/errors.js';
import { packageFile } from '../../base/own-file.js';
import { flushStandardStreams, guardStandardStreams, outputLoss } from '../../crawler/process/standard-streams.js';
import { logUnhandledErrors } from '../../crawler/process/unhandled-errors.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { Watch } from '../../crawler/workers/watchdog.js';
import { JobCrawl } from './job-crawl.js';
import { HARD_MEMORY_FACTOR, type Assignment, type Report } from './process-runner.js';
import { Reason, type Order } from './runner.js';

/** Sending fails only when the service is gone, and then the next one resumes the job. */
const send = (report: Report): Promise<unknown> => new Promise((resolve) => process.send!(report, resolve));

async function start({ job, files, flags, servicePid }: Assignment): Promise<void> {
  const crawl = new JobCrawl(job, files);
  const mostBytes = (job.memoryLimit || Infinity) * HARD_MEMORY_FACTOR * 1024 * 1024;
  const workerData: Watch = { parent: servicePid, memory: { mostBytes, note: files.overMemory } };
  new Worker(packageFile('crawler/workers/watchdog.js'), { workerData }).unref();

  process.on('message', (order: Order) => crawl.steer(order));
  process.on('disconnect', () => crawl.steer({ to: 'abort', reason: Reason.interrupted }));
  // A terminal or an init system signals the service and its jobs together.
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => crawl.steer({ to: 'close', reason: Reason.interrupted }));
  }
  logUnhandledErrors({
    error: (fields: object, message?: string) => (crawl.crawler?.logger ?? console).error(fields, message),
  });

  const ending = await crawl
    .run(Workspace.open(flags), (snapshot) => void send({ snapshot }))
    .catch((error: unknown) => ({ reason: Reason.failed, error: toError(error).message }));
  await flushStandardStreams();
  // Both streams go to the job's log, so only the job's record can say that the log has lost lines.
  await send({ ending: { ...ending, error: ending.error ?? outputLoss()?.message ?? null } });
  // A spider may have left a timer or a connection open.
  process.exit();
}

guardStandardStreams();
process.once('message', (assignment: Assignment) => void start(assignment));
