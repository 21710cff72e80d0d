import type { Logger } from '../../api/context.js';
import { toError } from '../../base/errors/errors.js';

/**
 * Logs uncaught exceptions and unhandled rejections, instead of letting them end the process. They usually come from a
 * timer or a promise that the spider's code has left running. Returns a function that tells how many there were.
 */
export function logUnhandledErrors(logger: Pick<Logger, 'error'>): () => number {
  let count = 0;
  function logError(source: string, thrown: unknown): void {
    const error = toError(thrown);
    count += 1;
    logger.error({ err: error }, `${source} failed: ${error.message}`);
  }
  process.on('unhandledRejection', (thrown) => logError('A promise that nothing awaited', thrown));
  process.on('uncaughtException', (thrown) => logError('A timer or an event handler', thrown));
  return () => count;
}
