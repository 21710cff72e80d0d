// What a store keeps about a host's health, so that all workers agree on it. The store only records and obeys this
// state. The decisions are made in engine/outages. Times are milliseconds since 1970, by the store's clock.

/** A host's outage. While a host has one, the store leases none of the host's requests. */
export interface Outage {
  /**
   * `suspected` until the first probe has failed, then `down`, and `abandoned` after `HOST_OUTAGE_TIMEOUT`. The crawl
   * does not wait for an abandoned host: a durable store keeps its requests, and any other leases them to be failed.
   */
  readonly state: 'suspected' | 'down' | 'abandoned';
  readonly since: number;
  /** When any worker may send the next probe. */
  readonly probeAt: number;
  /** The last wait between two probes. */
  readonly probeInterval: number;
  readonly probesSent: number;
  /** The origin to probe, if the outage began with that origin's robots.txt. */
  readonly origin?: string;
}

/** A store's record of one host. */
export interface HostHealth {
  readonly now: number;
  /** Serialized GET requests that have worked: the latest, then the first. A host that has never served has none. */
  readonly probes: readonly string[];
  /** The host's failures in a row, over all workers. */
  readonly failures: number;
  readonly outage?: Outage;
  /** Grows with each change of `outage`. */
  readonly version: number;
  /** Whether a worker on another machine may be at work, whose network may differ from the caller's. */
  readonly hasPeers: boolean;
}

/** A change to a host's record. An empty change only reads the record. */
export interface HealthChange {
  /** A GET request that has just worked, serialized. */
  readonly probe?: string;
  /** Counts one more failure in a row. */
  readonly failed?: boolean;
  /** Replaces the outage, or ends it if `next` is missing. It does nothing unless the record still has this `version`. */
  readonly outage?: { readonly version: number; readonly next?: Outage };
}

/** A host's record after a change. */
export interface HealthUpdate extends HostHealth {
  /** Whether the change has replaced the outage. */
  readonly replaced: boolean;
}

/** How the outages of a crawl stand. */
export interface OutageSummary {
  /** Hosts whose next probe is due. */
  readonly probesDue: readonly string[];
  /** How many hosts the crawl has given up on. */
  readonly abandoned: number;
  /** No request is in flight, and all queued requests are for abandoned hosts. */
  readonly onlyAbandonedLeft: boolean;
}
