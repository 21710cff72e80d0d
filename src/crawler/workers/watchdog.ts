// A thread that ends its process after the parent's death, or past a size. It runs even when a spider blocks the main one.
import { writeFileSync } from 'node:fs';
import { workerData } from 'node:worker_threads';

export interface Watch {
  readonly parent: number;
  /** `note` is a file that is made to tell the parent why the process was killed. */
  readonly memory?: { mostBytes: number; note: string };
}

const LOOK_EVERY_MS = 100;
/** A process that has lost its parent gets this long to give back its requests and close its components. */
const LAST_MOMENT_MS = 2000;

const { parent, memory } = workerData as Watch;
const die = (): unknown => process.kill(process.pid, 'SIGKILL');

setInterval(() => {
  if (process.ppid !== parent) setTimeout(die, LAST_MOMENT_MS);
  if (!memory || process.memoryUsage.rss() <= memory.mostBytes) return;
  try {
    writeFileSync(memory.note, '');
  } finally {
    die();
  }
}, LOOK_EVERY_MS);
