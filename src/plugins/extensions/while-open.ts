import type { Signals } from '../../api/signals.js';
import { LONGEST_TIMER_MS } from '../../base/async/notifier.js';

/** Calls `action` every so many seconds while the spider is open, and never if that is 0. */
export function everyWhileOpen(signals: Signals, seconds: number, action: () => void): void {
  let timer: NodeJS.Timeout | undefined;
  if (seconds > 0) {
    signals.connect('spiderOpened', () => (timer = setInterval(action, Math.min(seconds * 1000, LONGEST_TIMER_MS))));
  }
  signals.connect('spiderClosed', () => clearInterval(timer));
}
