import type { CrawlerContext } from '../../api/context.js';
import { ExitCode } from '../terminal/exit-codes.js';

/** The signals that ask a command to stop. */
export type StopSignal = 'SIGINT' | 'SIGTERM';

/**
 * After the second Ctrl-C, the feeds get this long to close. The command exits as soon as they have, and otherwise a
 * timer ends the process.
 */
const FORCED_EXIT_DELAY_MS = 1000;
/**
 * Under npm, one Ctrl-C can arrive twice: from the terminal, and forwarded by npm. A signal that follows the first
 * within this time is ignored.
 */
const DUPLICATE_WINDOW_MS = process.env.npm_lifecycle_event ? 250 : 0;

/** Calls `onFirst` at the first SIGINT or SIGTERM, and `onRepeat` at each later one. */
export function onStopSignals(onFirst: (signal: StopSignal) => void, onRepeat: (signal: StopSignal) => void): void {
  let firstAt: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (firstAt === undefined) {
        firstAt = performance.now();
        onFirst(signal);
      } else if (performance.now() - firstAt >= DUPLICATE_WINDOW_MS) {
        onRepeat(signal);
      }
    });
  }
}

/**
 * Makes the first signal close the crawl after its requests in flight, and the second abort it.
 * Returns a getter of the exit code for the latest signal. That code is `undefined` while no signal has arrived.
 */
export function stopOnSignals({ engine, logger }: CrawlerContext): () => number | undefined {
  let code: number | undefined;
  onStopSignals(
    (signal) => {
      code = ExitCode[signal];
      logger.warn(`Got ${signal}: finishing the requests in flight. Send it again to stop at once.`);
      engine.close('shutdown');
    },
    (signal) => {
      code = ExitCode[signal];
      logger.warn(`Got ${signal} again: stopping at once.`);
      engine.abort();
      setTimeout(() => process.exit(code), FORCED_EXIT_DELAY_MS);
    },
  );
  return () => code;
}
