// The entry point of the child process that runs one job for the service. `createProcessRunner` starts it.
// The process receives the job in its first message and commands after that. It sends back a snapshot of the crawl's
// counts every second, and a result at the end. A job that ends as `interrupted` goes back to the service's queue.
import { Worker } from 'node:worker_threads';
import { toError } from '../../base/errors/errors.js';
import { packageFile } from '../../base/own-file.js';
import { flushStandardStreams, guardStandardStreams, outputLoss } from '../../crawler/process/standard-streams.js';
import { logUnhandledErrors } from '../../crawler/process/unhandled-errors.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { WatchdogOptions } from '../../crawler/workers/watchdog.js';
import { JobCrawl } from './job-crawl.js';
import { HARD_MEMORY_FACTOR, type JobInitMessage, type JobProcessMessage } from './process-runner.js';
import { EndReason, type RunCommand } from './runner.js';

/** Sends a message to the service. That fails only when the service is gone, and the next service resumes the job. */
function send(message: JobProcessMessage): Promise<unknown> {
  return new Promise((resolve) => process.send!(message, resolve));
}

async function start({ job, files, flags, servicePid }: JobInitMessage): Promise<void> {
  const crawl = new JobCrawl(job, files);
  // The watchdog thread kills this process if the service dies, or if the memory passes the hard limit.
  const maxBytes = (job.memoryLimit || Infinity) * HARD_MEMORY_FACTOR * 1024 * 1024;
  const workerData: WatchdogOptions = {
    parentPid: servicePid,
    memory: { maxBytes, markerFile: files.overMemory },
  };
  new Worker(packageFile('crawler/workers/watchdog.js'), { workerData }).unref();

  process.on('message', (command: RunCommand) => crawl.handleCommand(command));
  process.on('disconnect', () => crawl.handleCommand({ action: 'abort', reason: EndReason.interrupted }));
  // A terminal or an init system signals the service and its jobs together.
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => crawl.handleCommand({ action: 'close', reason: EndReason.interrupted }));
  }
  logUnhandledErrors({
    error: (fields: object, message?: string) => (crawl.crawler?.logger ?? console).error(fields, message),
  });

  const result = await crawl
    .run(Workspace.open(flags), (snapshot) => void send({ snapshot }))
    .catch((error: unknown) => ({ reason: EndReason.failed, error: toError(error).message }));
  await flushStandardStreams();
  // stdout and stderr both go to the job's log. If a write to them has failed, the log cannot say so, and the error is
  // reported in the job's record instead.
  const error = result.error ?? outputLoss()?.message ?? null;
  await send({ runResult: { ...result, error } });
  // A spider may have left a timer or a connection open.
  process.exit();
}

guardStandardStreams();
process.once('message', (message: JobInitMessage) => void start(message));
