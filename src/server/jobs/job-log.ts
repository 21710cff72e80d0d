import { appendFileSync, closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { formatLogLine } from '../../crawler/log-text.js';

// Access to the log file of a job (a crawl that the service runs), from outside the crawl's own logger.

/** pino's numbers for the log levels. */
const LEVELS = { info: 30, warn: 40, error: 50 };
const TAIL_BYTES = 16 * 1024;
const MAX_MESSAGE_LENGTH = 1000;

/**
 * Matches a log line of level ERROR or CRITICAL, in either format. Group 1 is the message of a text line, as in
 * `12:00:00 ERROR message`. Group 2 is the quoted message of a JSON line, as in `{"level":50,…,"msg":"message"}`.
 */
const ERROR_LINE = /^(?:[\d:]{8} (?:ERROR|CRITICAL) +(\S.*)|\{"level":[56]0,.*"msg":("(?:[^"\\]|\\.)*")\})$/gm;

/** Appends a message from the service to a job's log file. */
export function appendToJobLog(logPath: string, level: keyof typeof LEVELS, message: string): void {
  const record = JSON.stringify({ level: LEVELS[level], time: Date.now(), msg: message });
  const usesColor = false;
  appendFileSync(logPath, formatLogLine(record, usesColor));
}

/** Returns the message of the last error near the end of a job's log file. */
export function readLatestError(logPath: string): string | undefined {
  const errorLines = [...readTail(logPath).matchAll(ERROR_LINE)];
  const [, textMessage, jsonMessage] = errorLines.at(-1) ?? [];
  const message = jsonMessage ? (JSON.parse(jsonMessage) as string) : textMessage;
  return message?.slice(0, MAX_MESSAGE_LENGTH);
}

function readTail(path: string): string {
  const descriptor = openSync(path, 'r');
  try {
    const buffer = Buffer.alloc(TAIL_BYTES);
    const start = Math.max(fstatSync(descriptor).size - TAIL_BYTES, 0);
    const bytesRead = readSync(descriptor, buffer, 0, TAIL_BYTES, start);
    return buffer.toString('utf8', 0, bytesRead);
  } finally {
    closeSync(descriptor);
  }
}
