// What a crawl store records about each host's health, so that all workers agree on whether the host is down. The store
// only keeps and obeys this state. The decisions are made in engine/outages, which tests a failing host with a probe:
// a GET request that has worked before. Times are milliseconds since 1970, by the store's clock.
//
// The crawl store is where a scheduler keeps the crawl's state. It is durable if that state outlives the run. To lease
// a request is to hand it to a worker. `Scheduler.updateHealth` reads and changes these records.

/** A period in which a host seems to be down. Meanwhile the scheduler leases none of the host's requests. */
export interface Outage {
  /**
   * `suspected` until the first probe has failed, then `down`, and `abandoned` after `HOST_OUTAGE_TIMEOUT`. The crawl
   * does not wait for an abandoned host. A durable scheduler keeps that host's requests for the next run, and any other
   * leases them so that they can fail.
   */
  readonly state: 'suspected' | 'down' | 'abandoned';
  /** When the outage began. */
  readonly since: number;
  /** When any worker may send the next probe. */
  readonly probeAt: number;
  /** The last wait between two probes, in milliseconds. */
  readonly probeInterval: number;
  readonly probesSent: number;
  /** The origin to probe, if the outage began with a failure of that origin's robots.txt. */
  readonly origin?: string;
}

/** A crawl store's record of one host. */
export interface HostHealth {
  /** The store's current time. */
  readonly now: number;
  /** The serialized requests to use as probes: the latest that worked, then the first. Empty if none has worked yet. */
  readonly probes: readonly string[];
  /** The host's failures in a row, over all workers. */
  readonly failures: number;
  readonly outage?: Outage;
  /** Grows with each change of `outage`, so that a worker can change the outage by compare-and-swap. */
  readonly version: number;
  /** Whether a worker on another machine may be at work, whose network may differ from the caller's. */
  readonly hasPeers: boolean;
}

/** A change to a host's record. An empty change only reads the record. */
export interface HealthChange {
  /** A GET request that has just worked, serialized. It becomes the host's latest probe. */
  readonly probe?: string;
  /** Counts one more failure in a row. */
  readonly failed?: boolean;
  /** Replaces the outage with `next`, or ends it if `next` is missing, provided the record still has this `version`. */
  readonly outage?: { readonly version: number; readonly next?: Outage };
}

/** A host's record after a change. */
export interface HealthUpdate extends HostHealth {
  /** Whether the change's `outage` was applied. It is false if another worker has changed the outage first. */
  readonly replaced: boolean;
}

/** The state of all outages of a crawl. */
export interface OutageSummary {
  /** The hosts whose next probe is due. */
  readonly probesDue: readonly string[];
  /** How many hosts the crawl has given up on. */
  readonly abandoned: number;
  /** No request is in flight, and all queued requests are for abandoned hosts. */
  readonly onlyAbandonedLeft: boolean;
}
