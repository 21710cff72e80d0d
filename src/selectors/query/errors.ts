import { TscrapyError } from '../../base/errors/errors.js';

/** A CSS or XPath query that cannot be compiled or evaluated. */
export class SelectorError extends TscrapyError {
  constructor(
    language: 'CSS' | 'XPath',
    readonly query: string,
    /** The position of the error in the query, counted from 1. */
    readonly position: number,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`Bad ${language} query ${JSON.stringify(query)} at position ${position}: ${problem}.`, options);
  }
}
