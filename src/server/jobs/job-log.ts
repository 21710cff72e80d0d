import { appendFileSync, closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { toReadable } from '../../crawler/log-text.js';

const LEVELS = { info: 30, warn: 40, error: 50 };
const TAIL_BYTES = 16 * 1024;
const LONGEST_MESSAGE = 1000;

/** Adds a line of the service's to a job's log. */
export function noteInLog(log: string, level: keyof typeof LEVELS, msg: string): void {
  appendFileSync(log, toReadable(JSON.stringify({ level: LEVELS[level], time: Date.now(), msg }), false));
}

/** The message of the error that has just been written to a log, in either format. */
export function latestError(log: string): string | undefined {
  const file = openSync(log, 'r');
  try {
    const tail = Buffer.alloc(TAIL_BYTES);
    const from = Math.max(fstatSync(file).size - TAIL_BYTES, 0);
    const text = tail.toString('utf8', 0, readSync(file, tail, 0, TAIL_BYTES, from));
    const entries = /^(?:[\d:]{8} (?:ERROR|CRITICAL) +(\S.*)|\{"level":[56]0,.*"msg":("(?:[^"\\]|\\.)*")\})$/gm;
    const [, readable, json] = [...text.matchAll(entries)].at(-1) ?? [];
    return (json ? (JSON.parse(json) as string) : readable)?.slice(0, LONGEST_MESSAGE);
  } finally {
    closeSync(file);
  }
}
