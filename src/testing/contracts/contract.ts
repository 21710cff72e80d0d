import type { Awaitable } from '../../base/async/awaitable.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { CallbackOutput } from '../../scraper/collect-output.js';

/**
 * The behaviour of one tag in a callback's doc comment, which `tscrapy check` runs as a test. Both hooks are optional.
 */
export interface Contract {
  /** Returns the request to send: the given request, changed or not, or a copy from `request.replace`. */
  adjustRequest?(request: Request): Awaitable<Request>;
  /** Throws `ContractFail` if the response, or the callback's output for it, breaks the contract. */
  check?(output: CallbackOutput, response: Response): Awaitable<void>;
}

/** The class of a contract. Its constructor receives the text after the tag, and throws if that text is malformed. */
export interface ContractClass {
  /** The tag's name, without the `@`. */
  readonly tag: string;
  new (argument: string): Contract;
}

/**
 * The error that a contract's `check` throws when the contract is broken. `expected` and `actual` are phrases that
 * complete "Expected …, but got …."
 */
export class ContractFail extends TscrapyError {
  constructor(
    readonly expected: string,
    readonly actual: string,
  ) {
    super(`Expected ${expected}, but got ${actual}.`);
  }
}
