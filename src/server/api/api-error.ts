import { TscrapyError } from '../../base/errors/errors.js';

type ClientErrorStatus = 400 | 401 | 403 | 404 | 405 | 409 | 413;

/** A mistake by a caller of the API, with the HTTP status of the response. */
export class ApiError extends TscrapyError {
  constructor(
    readonly status: ClientErrorStatus,
    message: string,
  ) {
    super(message);
  }
}
