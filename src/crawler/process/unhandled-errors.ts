import type { Logger } from '../../api/context.js';
import { toError } from '../../base/errors/errors.js';

/** What a spider's code has left running would otherwise end the process. Gives a way to ask how often it threw. */
export function logUnhandledErrors(logger: Pick<Logger, 'error'>): () => number {
  let strays = 0;
  const stray = (what: string) => (thrown: unknown) => {
    strays += 1;
    logger.error({ err: toError(thrown) }, `${what} failed: ${toError(thrown).message}`);
  };
  process.on('unhandledRejection', stray('A promise that nothing awaited'));
  process.on('uncaughtException', stray('A timer or an event handler'));
  return () => strays;
}
