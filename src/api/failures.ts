import type { Request } from '../http/request.js';

/** A request or an item that has failed for good, as `tscrapy failed --json` and `--failed FILE` print it. */
export interface Failure {
  /** The request's URL. For an item, it is the URL of the item's page. It is empty if there was no request. */
  readonly url: string;
  readonly method: string;
  /** The short name by which failures are grouped, such as `HTTP 503`, `TIMEOUT` or `TypeError in the spider`. */
  readonly cause: string;
  /** The error's message. */
  readonly error: string;
  /** The page that led to the request, by the request's Referer header. */
  readonly referer: string | null;
  /** In ISO 8601. */
  readonly time: string;
}

/** A failure as it is committed to the crawl store. */
export interface FailedWork {
  readonly failure: Failure;
  /**
   * The request that would do the work again. A durable scheduler keeps it as a dead letter, for `--retry-failed`. It
   * is missing where a retry makes no sense, as after a 404.
   */
  readonly retry?: Request;
}

/** The failures that have one cause. */
export interface FailureGroup {
  readonly cause: string;
  readonly count: number;
  /** The first failure of the group. */
  readonly sample: Failure;
}

/** How many dead letters (failed work that is kept for a retry) a crawl store has. */
export interface DeadLetterCounts {
  /** Requests and items that have failed. */
  readonly failed: number;
  /** Unrunnable requests, which could not be run at all because they kill the process or their callback is missing. */
  readonly setAside: number;
}

/** The `cause` of an unrunnable request. */
export const UNRUNNABLE_CAUSE = 'set aside';

/** A page with one of these statuses does not exist. No retry would change that, so it leaves no dead letter. */
export const GONE_STATUSES: readonly number[] = [404, 410];

/** Further causes share the group `OTHER_CAUSES`, so that errors with generated names cannot fill the memory. */
const MAX_GROUPS = 50;
export const OTHER_CAUSES = 'other causes';

/** Counts failures by cause, and keeps one sample of each. */
export class FailureGroups {
  private readonly groups = new Map<string, { cause: string; count: number; sample: Failure }>();

  /** Counts a failure, and returns the cause of the group that it was added to. */
  add(failure: Failure): string {
    const hasOwnGroup = this.groups.has(failure.cause) || this.groups.size < MAX_GROUPS;
    const cause = hasOwnGroup ? failure.cause : OTHER_CAUSES;
    const group = this.groups.get(cause) ?? { cause, count: 0, sample: failure };
    group.count += 1;
    this.groups.set(cause, group);
    return cause;
  }

  /** Returns the groups, the largest first. */
  list(): FailureGroup[] {
    const groups = Array.from(this.groups.values(), (group) => ({ ...group }));
    return groups.sort((a, b) => b.count - a.count);
  }
}
