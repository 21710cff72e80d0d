import type { Signals } from '../../api/signals.js';
import { MAX_TIMER_MS } from '../../base/async/notifier.js';

/** Calls `action` every `intervalSeconds` while the spider is open. An interval of 0 turns the calls off. */
export function repeatWhileOpen(signals: Signals, intervalSeconds: number, action: () => void): void {
  let timer: NodeJS.Timeout | undefined;
  if (intervalSeconds > 0) {
    const intervalMs = Math.min(intervalSeconds * 1000, MAX_TIMER_MS);
    signals.connect('spiderOpened', () => {
      timer = setInterval(action, intervalMs);
    });
  }
  signals.connect('spiderClosed', () => clearInterval(timer));
}
