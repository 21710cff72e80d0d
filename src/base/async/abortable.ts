import { Notifier } from './notifier.js';

/** Resolves or rejects as `work` does, but rejects with the signal's reason as soon as `signal` is aborted. */
export function unlessAborted<T>(work: PromiseLike<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    void Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Waits for `ms` milliseconds, which may be `Infinity`. Rejects with the signal's reason if `signal` is aborted. */
export async function sleep(ms: number, signal: AbortSignal): Promise<void> {
  const notifier = new Notifier();
  try {
    await unlessAborted(notifier.wait(ms), signal);
  } finally {
    // After an abort, this clears the timer.
    notifier.notify();
  }
}
