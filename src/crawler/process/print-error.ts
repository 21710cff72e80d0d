import { toError, TscrapyError } from '../../base/errors/errors.js';
import { userStack } from '../../base/user-stack.js';
import { redactAll } from '../../http/url/url.js';
import { escapeControls } from '../log-text.js';

/**
 * Prints an error to stderr, with the stack frames of the user's own code. The full stack is shown only for an
 * unexpected error that no code of the user's led to, which is probably a bug in tscrapy.
 */
export function printError(thrown: unknown, label = 'error'): void {
  const text = describeError(toError(thrown));
  process.stderr.write(`${label}: ${escapeControls(redactAll(text))}\n`);
}

function describeError(error: Error): string {
  const userFrames = userStack(error);
  if (!userFrames) return error instanceof TscrapyError ? error.message : (error.stack ?? error.message);
  return error.message ? `${error.message}\n${userFrames}` : userFrames;
}
