// A thread of each job's process. It still runs when a spider has blocked the main one.
import { writeFileSync } from 'node:fs';
import { workerData } from 'node:worker_threads';

export interface Watch {
  readonly servicePid: number;
  readonly mostBytes: number;
  /** The file that tells the service why the process was killed. */
  readonly overMemory: string;
}

const LOOK_EVERY_MS = 100;
/** A job that has lost its service gets this long to give back its requests. */
const LAST_MOMENT_MS = 2000;

const { servicePid, mostBytes, overMemory } = workerData as Watch;
const die = (): unknown => process.kill(process.pid, 'SIGKILL');

setInterval(() => {
  if (process.ppid !== servicePid) setTimeout(die, LAST_MOMENT_MS);
  if (process.memoryUsage.rss() <= mostBytes) return;
  try {
    writeFileSync(overMemory, '');
  } finally {
    die();
  }
}, LOOK_EVERY_MS);
