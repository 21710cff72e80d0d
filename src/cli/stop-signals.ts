import type { CrawlerContext } from '../core/context.js';
import { Exit } from './exit-codes.js';

/** After the second Ctrl-C, the feeds get this long to close before the process ends anyway. */
const LAST_MOMENT_MS = 1000;

/** The first signal finishes what is in flight, and the second stops at once. Gives a way to ask for the exit code. */
export function stopOnSignals({ engine, logger }: CrawlerContext): () => number | undefined {
  let code: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (code === undefined) {
        logger.warn(`Got ${signal}: finishing the requests in flight. Send it again to stop at once.`);
        engine.close('shutdown');
      } else {
        engine.abort();
        setTimeout(() => process.exit(code), LAST_MOMENT_MS);
      }
      code = Exit[signal];
    });
  }
  return () => code;
}
