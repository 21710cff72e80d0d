import type { Awaitable } from '../../base/async/awaitable.js';
import type { Request } from '../../http/request.js';
import type { Component } from '../components.js';

/** Computes the fingerprints by which duplicate requests are recognized. Equal requests must get equal fingerprints. */
export interface RequestFingerprinter {
  fingerprint(request: Request): string;
}

/** Decides which requests are duplicates, in place of the scheduler's own set of the fingerprints that it has seen. */
export interface DupeFilter extends Component {
  /** Returns whether an equal request was seen before, and remembers this one if not. Calls may overlap. */
  requestSeen(request: Request): Awaitable<boolean>;
}
