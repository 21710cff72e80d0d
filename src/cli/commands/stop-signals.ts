import type { CrawlerContext } from '../../api/context.js';
import { Exit } from '../terminal/exit-codes.js';

export type StopSignal = 'SIGINT' | 'SIGTERM';

/** After the second Ctrl-C, the feeds get this long to close before the process ends anyway. */
const LAST_MOMENT_MS = 1000;
/** npm passes on the Ctrl-C that the terminal has sent to its child too, so under npm one can come twice. */
const ECHO_MS = process.env.npm_lifecycle_event ? 250 : 0;

/** Calls `first` at the first signal to stop, and `again` at each later one. */
export function onStopSignals(first: (signal: StopSignal) => void, again: (signal: StopSignal) => void): void {
  let firstAt: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      if (firstAt === undefined) {
        firstAt = performance.now();
        first(signal);
      } else if (performance.now() - firstAt >= ECHO_MS) again(signal);
    });
  }
}

/** The first signal finishes what is in flight, and the second stops at once. Gives a way to ask for the exit code. */
export function stopOnSignals({ engine, logger }: CrawlerContext): () => number | undefined {
  let code: number | undefined;
  onStopSignals(
    (signal) => {
      code = Exit[signal];
      logger.warn(`Got ${signal}: finishing the requests in flight. Send it again to stop at once.`);
      engine.close('shutdown');
    },
    (signal) => {
      code = Exit[signal];
      logger.warn(`Got ${signal} again: stopping at once.`);
      engine.abort();
      setTimeout(() => process.exit(code), LAST_MOMENT_MS);
    },
  );
  return () => code;
}
