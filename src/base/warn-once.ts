import { LruCache } from './lru-cache.js';

/** Logs each kind of warning only the first time that it occurs, so that a fault on every page cannot flood the log. */
export class WarnOnce {
  private readonly loggedKeys: LruCache<string, true>;

  /** At least the `maxKeys` most recent keys are remembered. A warning whose key is forgotten is logged again. */
  constructor(
    private readonly log: (message: string) => void,
    maxKeys = 10_000,
  ) {
    this.loggedKeys = new LruCache(maxKeys);
  }

  /** Logs `message`, unless a warning with the same `key` was logged before. Returns whether it was logged now. */
  warn(message: string, key = message): boolean {
    if (this.hasWarned(key)) return false;
    this.loggedKeys.set(key, true);
    this.log(message);
    return true;
  }

  /** Whether a warning with this key was logged, for callers that can skip a costly check then. */
  hasWarned(key: string): boolean {
    return this.loggedKeys.get(key) === true;
  }
}
