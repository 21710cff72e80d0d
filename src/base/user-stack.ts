import { fileURLToPath } from 'node:url';
import { TscrapyError } from './errors/errors.js';
import { packageFile } from './own-file.js';

const root = packageFile('');
const OURS = [root.href, fileURLToPath(root)];
const PLUMBING =
  /\(node:|at (?:async )?node:|<anonymous>\)$|\(index \d+\)$|node_modules[\\/](?:jiti|p-queue|commander|libsql|ioredis|@aws-sdk|@smithy)[\\/]/;

/** The frames of an error and its causes that lie in the user's code, one on each line. */
export function userStack(error: unknown, depth = 0): string {
  if (!(error instanceof Error) || depth > 5) return '';
  const frames = (error.stack ?? '').split('\n').filter((line) => /^\s+at /.test(line));
  const own = frames.filter((frame) => !PLUMBING.test(frame) && !OURS.some((path) => frame.includes(path)));
  const { cause } = error;
  if (!(cause instanceof Error)) return own.join('\n');
  const told = error.message.includes(cause.message) || error instanceof TscrapyError;
  const lines = told
    ? [userStack(cause, depth + 1) || own.join('\n')]
    : [...own, `Caused by ${String(cause)}`, userStack(cause, depth + 1)];
  return lines.filter(Boolean).join('\n');
}
