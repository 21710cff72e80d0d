import { fileURLToPath } from 'node:url';
import { TscrapyError } from './errors/errors.js';
import { packageFile } from './own-file.js';

const packageRoot = packageFile('');
/** A stack frame may name a file by its URL or by its path. */
const TSCRAPY_LOCATIONS = [packageRoot.href, fileURLToPath(packageRoot)];
/** Frames of Node.js itself, of built-ins such as `Promise.all`, and of the libraries through which tscrapy calls. */
const LIBRARY_FRAME =
  /\(node:|at (?:async )?node:|<anonymous>\)$|\(index \d+\)$|node_modules[\\/](?:jiti|p-queue|commander|libsql|ioredis|@aws-sdk|@smithy)[\\/]/;
const MAX_CAUSE_DEPTH = 5;

/** Returns the stack frames of an error and its causes that are in the user's code, one on each line. */
export function userStack(error: unknown, depth = 0): string {
  if (!(error instanceof Error) || depth > MAX_CAUSE_DEPTH) return '';
  const userFrames = (error.stack ?? '').split('\n').filter(isUserFrame).join('\n');
  const { cause } = error;
  if (!(cause instanceof Error)) return userFrames;

  const causeFrames = userStack(cause, depth + 1);
  // If the message already explains the cause, only the frames closest to the fault are shown.
  const messageExplainsCause = error.message.includes(cause.message) || error instanceof TscrapyError;
  if (messageExplainsCause) return causeFrames || userFrames;
  return [userFrames, `Caused by ${String(cause)}`, causeFrames].filter(Boolean).join('\n');
}

function isUserFrame(line: string): boolean {
  const isFrame = /^\s+at /.test(line);
  return isFrame && !LIBRARY_FRAME.test(line) && !TSCRAPY_LOCATIONS.some((location) => line.includes(location));
}
