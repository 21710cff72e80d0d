/** The base of every error that tscrapy raises. Its message is complete, so it is logged without our stack. */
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

/** JavaScript can throw any value; hooks and logs always get an Error. */
export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new TscrapyError(describeValue(thrown), { cause: thrown });
}

/** The code of a system error, such as `ENOENT`. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Names a wrong value briefly, for a message. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  if (typeof value === 'function') return value.name ? `the function ${value.name}` : 'an anonymous function';
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return 'an array';
  const kind = (value.constructor as { name?: string } | undefined)?.name;
  return kind && kind !== 'Object' ? `an instance of ${kind}` : 'an object';
}
