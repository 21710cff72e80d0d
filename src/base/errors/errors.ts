/**
 * The base of every error that tscrapy throws. Its message says all that a user needs, so tscrapy's stack is not
 * logged.
 */
export class TscrapyError extends Error {
  constructor(message?: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** A wrong setting, spider argument or command line. The command exits with 2. */
export class UsageError extends TscrapyError {}

/** Thrown by a component's constructor to leave the component out. */
export class NotConfigured extends TscrapyError {}

/** Thrown by a pipeline to drop an item. */
export class DropItem extends TscrapyError {
  /** The level at which the drop is logged. */
  readonly logLevel: 'debug' | 'info' | 'warn' | 'error';

  constructor(message?: string, options: ErrorOptions & { logLevel?: DropItem['logLevel'] } = {}) {
    super(message, options);
    this.logLevel = options.logLevel ?? 'info';
  }
}

/** Thrown by a callback, middleware or pipeline to end the crawl once the requests in flight are done. */
export class CloseSpider extends TscrapyError {
  constructor(readonly reason = 'cancelled') {
    super(`The spider asked to close: ${reason}`);
  }
}

/** Thrown by a `spiderIdle` handler to keep the crawl open. */
export class DontCloseSpider extends TscrapyError {}

/** Ends work that a stopping crawl will not finish. The request goes back to the queue. */
export class Interrupted extends TscrapyError {
  constructor() {
    super('The crawl is stopping.');
  }
}

/** Returns `thrown` as an Error. JavaScript can throw any value, but hooks and logs always get an Error. */
export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new TscrapyError(describeValue(thrown), { cause: thrown });
}

/** Returns the `code` of an error, such as `ENOENT`, if it has one. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

const MAX_QUOTED_LENGTH = 80;

/** Describes any value in a few words, for an error message about it. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.length > MAX_QUOTED_LENGTH ? `${value.slice(0, MAX_QUOTED_LENGTH)}…` : value);
  }
  if (typeof value === 'function') return value.name ? `the function ${value.name}` : 'an anonymous function';
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return 'an array';
  const className = (value.constructor as { name?: string } | undefined)?.name;
  return className && className !== 'Object' ? `an instance of ${className}` : 'an object';
}
