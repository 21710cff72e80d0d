import type { Awaitable } from '../../base/async/awaitable.js';
import { TscrapyError } from '../../base/errors/errors.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import type { CallbackOutput } from '../../scraper/gather.js';

/** What one tag in a callback's doc comment does. Every hook is optional. */
export interface Contract {
  /** Changes the request before it is sent. */
  adjustRequest?(request: Request): Awaitable<Request>;
  /** Throws `ContractFail` if the response, or what the callback gave for it, breaks the contract. */
  check?(output: CallbackOutput, response: Response): Awaitable<void>;
}

/** It is built with the text after its tag. If the constructor throws, the tag is malformed. */
export interface ContractClass {
  /** Without the `@`. */
  readonly tag: string;
  new (argument: string): Contract;
}

/** A contract does not hold. */
export class ContractFail extends TscrapyError {
  constructor(
    readonly expected: string,
    readonly actual: string,
  ) {
    super(`Expected ${expected}, but got ${actual}.`);
  }
}
