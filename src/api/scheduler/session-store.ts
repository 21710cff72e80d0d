// What a crawl store records about sessions, so that all workers use the same ones. The pool has SESSION_POOL_SIZE
// places, and the store has one record for each, which it only keeps. The decisions are made in downloader/sessions.
//
//   (no record) ──► opening ──► open ──blocked──► closed ──► opening, with a new id …
//                      └──the login fails──────────┘
//
// Times are milliseconds since 1970, by the store's clock. A session's cookies are stored as all cookies are.

/** The latest session in one place of the pool. */
export interface SessionRecord {
  /** Unique in the crawl. It names the session's cookie jar. */
  readonly id: string;
  readonly state: 'opening' | 'open' | 'closed';
  readonly createdAt: number;
  /**
   * Before this time no worker may open another session in this place. While the session is `opening`, it is the end of
   * the claim of the worker that logs in. After a failed login, it is the end of the back-off.
   */
  readonly heldUntil: number;
  /** The session's proxy: its position in `PROXY_POOL`, and its URL without credentials. */
  readonly proxy?: { readonly index: number; readonly label: string };
  /** How many logins in a row have failed in this place. */
  readonly failedLogins: number;
  /** Why the last of those failed. */
  readonly problem?: string;
}

/** Replaces a place's record with `next`, provided the place still has this `version`. */
export interface SessionChange {
  readonly version: number;
  readonly next: SessionRecord;
  /** If set, the change also removes each stored cookie whose key starts with this text. */
  readonly removeCookies?: string;
}

/** A place of the pool after a change. */
export interface SessionUpdate {
  /** The store's current time. */
  readonly now: number;
  /** Missing if the place has never had a session. */
  readonly record?: SessionRecord;
  /** Starts at 0, and grows with each change, so that a worker can change the record by compare-and-swap. */
  readonly version: number;
  /** Whether the change was applied. It is false if another worker has changed the record first. */
  readonly replaced: boolean;
}

/** Keeps the records of sessions for a crawl store that only one process uses. */
export class LocalSessionTable {
  constructor(private readonly places = new Map<number, { record: SessionRecord; version: number }>()) {}

  /** Applies `change`, if there is one, and returns the place's record. */
  update(index: number, change?: SessionChange): SessionUpdate {
    const version = this.places.get(index)?.version ?? 0;
    const replaced = change?.version === version;
    if (replaced) this.places.set(index, { record: change.next, version: version + 1 });
    return { now: Date.now(), version, ...this.places.get(index), replaced };
  }
}
