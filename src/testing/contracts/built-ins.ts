// The built-in contracts. A contract is a tag in a callback's doc comment, which `tscrapy check` runs as a test. A
// constructor's error is a clause, which the report shows beside the malformed tag.
import { TscrapyError } from '../../base/errors/errors.js';
import { parseJsonObject } from '../../base/json-object.js';
import { pluralize } from '../../base/text/wording.js';
import type { Request } from '../../http/request.js';
import type { CallbackOutput } from '../../scraper/collect-output.js';
import { ContractFail, type Contract, type ContractClass } from './contract.js';

/** Matches the argument of `@returns`. The groups are the noun, the minimum and the maximum. */
const RETURNS_ARGUMENT = /^(item|request)s?(?:\s+(\d+)(?:\s+(\d+))?)?$/;

/**
 * `@returns items|requests [min [max]]` checks how many items or requests the callback returns. `min` is 1 by default,
 * and `max` is unlimited, so a single number is a minimum.
 */
class Returns implements Contract {
  static readonly tag: string = 'returns';
  private readonly noun: 'item' | 'request';
  private readonly min: number;
  private readonly max: number;

  constructor(argument: string) {
    const [, noun, min = '1', max = 'Infinity'] = RETURNS_ARGUMENT.exec(argument) ?? [];
    if (!noun) throw new TscrapyError('write it as @returns items|requests [min [max]], with whole numbers');
    this.noun = noun as 'item' | 'request';
    this.min = Number(min);
    this.max = Number(max);
    if (this.min > this.max) throw new TscrapyError('its minimum is above its maximum');
  }

  check({ items, requests }: CallbackOutput): void {
    const count = this.noun === 'item' ? items.length : requests.length;
    if (count < this.min || count > this.max) throw new ContractFail(this.describeRange(), pluralize(count, this.noun));
  }

  private describeRange(): string {
    const { noun, min, max } = this;
    if (max === Infinity) return `at least ${pluralize(min, noun)}`;
    if (min === max) return `exactly ${pluralize(max, noun)}`;
    return `${min} to ${pluralize(max, noun)}`;
  }
}

/** `@returns_request` checks that the callback returns exactly one request. */
class ReturnsRequest extends Returns {
  static override readonly tag = 'returns_request';

  constructor(argument: string) {
    if (argument !== '') throw new TscrapyError('it takes no argument');
    super('requests 1 1');
  }
}

/**
 * `@scrapes a, b` checks that the callback returns items, and that no item lacks one of these fields or has `null` in
 * it.
 */
class Scrapes implements Contract {
  static readonly tag = 'scrapes';
  private readonly fields: string[];

  constructor(argument: string) {
    this.fields = argument.split(/[\s,]+/).filter(Boolean);
    if (this.fields.length === 0) throw new TscrapyError('it names no field');
  }

  check({ items }: CallbackOutput): void {
    const expected = `${this.fields.join(', ')} in every item`;
    if (items.length === 0) throw new ContractFail(expected, 'no item');
    const total = pluralize(items.length, 'item');
    const problems: string[] = [];
    for (const field of this.fields) {
      const nullCount = items.filter((item) => item[field] === null).length;
      const missingCount = items.filter((item) => item[field] === undefined).length;
      if (nullCount > 0) problems.push(`${field} is null in ${nullCount} of ${total}`);
      if (missingCount > 0) problems.push(`${field} is missing in ${missingCount} of ${total}`);
    }
    if (problems.length > 0) throw new ContractFail(expected, problems.join('; '));
  }
}

/** Creates the contract for a tag whose argument is a JSON object, which is merged into `field` of the request. */
const createMergingContract = (tag: string, field: 'cbKwargs' | 'meta'): ContractClass =>
  class implements Contract {
    static readonly tag = tag;
    private readonly values: object;

    constructor(argument: string) {
      this.values = parseJsonObject(argument);
    }

    adjustRequest(request: Request): Request {
      return request.replace({ [field]: { ...(request[field] as object), ...this.values } });
    }
  };

/** The contracts that every spider can use. `SPIDER_CONTRACTS` adds others. */
export const builtInContracts: readonly ContractClass[] = [
  Returns,
  ReturnsRequest,
  Scrapes,
  createMergingContract('cb_kwargs', 'cbKwargs'),
  createMergingContract('meta', 'meta'),
];
