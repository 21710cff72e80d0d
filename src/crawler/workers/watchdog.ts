// The program of a thread that kills its own process if the parent process has died, or if the process uses too much
// memory. It is a thread so that it works even while a spider blocks the main event loop.
import { writeFileSync } from 'node:fs';
import { workerData } from 'node:worker_threads';
import { residentBytes } from '../../base/resident-memory.js';

/** The thread's `workerData`. */
export interface WatchdogOptions {
  /** The id of the parent process. When the parent dies, the system gives the process another parent. */
  readonly parentPid: number;
  readonly memory?: {
    readonly maxBytes: number;
    /** A file that the thread creates before the kill, so that the parent can tell why the process has died. */
    readonly markerFile: string;
  };
}

const CHECK_INTERVAL_MS = 100;
/** A process that has lost its parent gets this long to return its requests to the queue and close its components. */
const ORPHAN_GRACE_MS = 2000;

const options = workerData as WatchdogOptions;

function killProcess(): void {
  process.kill(process.pid, 'SIGKILL');
}

function checkMemory(): void {
  const { memory } = options;
  if (!memory || residentBytes() <= memory.maxBytes) return;
  try {
    writeFileSync(memory.markerFile, '');
  } finally {
    killProcess();
  }
}

setInterval(() => {
  if (process.ppid !== options.parentPid) setTimeout(killProcess, ORPHAN_GRACE_MS);
  checkMemory();
}, CHECK_INTERVAL_MS);
