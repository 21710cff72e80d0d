import { toError, TscrapyError } from '../../base/errors/errors.js';
import { userStack } from '../../base/user-stack.js';
import { redactAll } from '../../http/url/url.js';
import { printable } from '../log-text.js';

/** Prints an error with the lines of the user's code that led to it. Only a fault of ours shows our stack. */
export function printError(thrown: unknown, label = 'error'): void {
  const error = toError(thrown);
  const frames = userStack(error);
  const text =
    error instanceof TscrapyError || frames
      ? [error.message, frames].filter(Boolean).join('\n')
      : (error.stack ?? error.message);
  process.stderr.write(`${label}: ${printable(redactAll(text))}\n`);
}
