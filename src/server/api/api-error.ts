import { TscrapyError } from '../../base/errors/errors.js';

export type RefusalStatus = 400 | 401 | 403 | 404 | 405 | 409 | 413;

/** A caller's mistake, with the status that answers it. */
export class ApiError extends TscrapyError {
  constructor(
    readonly status: RefusalStatus,
    message: string,
  ) {
    super(message);
  }
}
