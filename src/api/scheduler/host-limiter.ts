// A request that the queue hands out comes with a permit. A direct download, which a component makes outside the queue,
// gets one from `acquire`. Either calls `claimSend` just before it sends, and `release` when it is done. An outage is a
// period in which a host is down.

/** One of a host's download slots. A download holds a permit from before it is sent until its response is processed. */
export interface Permit {
  readonly host: string;
}

/** Changes the limits of one host (a request's `slot`) for all workers. Times are in seconds. */
export interface HostControl {
  /** Sends nothing to the host for this long. If the host is already paused for longer, that pause stays. */
  pause(host: string, seconds: number): Promise<void>;
  /** Sets the time between two sends. With `floor`, sets a minimum that neither jitter nor a later delay undercuts. */
  setDelay(host: string, seconds: number, options?: { floor?: boolean }): Promise<void>;
  /** Sets how many downloads from the host may run at once. */
  setConcurrency(host: string, concurrency: number): Promise<void>;
}

/** The part of a scheduler that enforces each host's concurrency, delay and pauses, over all workers. */
export interface HostLimiter extends HostControl {
  /** Waits for a permit for a download that does not come from the queue. Such a download goes ahead of queued ones. */
  acquire(host: string): Promise<Permit>;
  /**
   * Asks to send a request to `host` now. If the host's delay has passed, this records the send and returns 0.
   * Otherwise it returns the milliseconds to wait before asking again, or `PERMIT_REVOKED`.
   * `permit` belongs to another host when a direct download has borrowed it from the download that it runs within.
   */
  claimSend(permit: Permit, host: string): Promise<number>;
  /**
   * Frees the host's slot. `answered` says that the host sent a response under this permit, and `served` that the
   * response was no sign of an outage.
   */
  release(permit: Permit, answered: boolean, served?: boolean): Promise<void>;
}

/**
 * What `claimSend` returns if the scheduler has taken the permit back, as it does when a worker's event loop is
 * blocked. The caller must acquire another permit.
 */
export const PERMIT_REVOKED = -1;
