import { TscrapyError } from '../../base/errors/errors.js';
import { parseJsonObject } from '../../base/json-object.js';
import { pluralize } from '../../base/text/wording.js';
import type { Request } from '../../http/request.js';
import type { CallbackOutput } from '../../scraper/gather.js';
import { ContractFail, type Contract, type ContractClass } from './contract.js';

/** `@returns items|requests [min [max]]` */
class Returns implements Contract {
  static readonly tag: string = 'returns';
  private readonly noun: 'item' | 'request';
  private readonly least: number;
  private readonly most: number;

  constructor(argument: string) {
    const [, noun, least = '1', most = 'Infinity'] =
      /^(item|request)s?(?:\s+(\d+)(?:\s+(\d+))?)?$/.exec(argument) ?? [];
    if (!noun) throw new TscrapyError('write it as @returns items|requests [min [max]], with whole numbers');
    [this.noun, this.least, this.most] = [noun as 'item' | 'request', Number(least), Number(most)];
    if (this.least > this.most) throw new TscrapyError('its minimum is above its maximum');
  }

  check(output: CallbackOutput): void {
    const { noun, least, most } = this;
    const count = output[`${noun}s`].length;
    if (count >= least && count <= most) return;
    const range =
      most === Infinity
        ? `at least ${pluralize(least, noun)}`
        : `${least === most ? 'exactly' : `${least} to`} ${pluralize(most, noun)}`;
    throw new ContractFail(range, pluralize(count, noun));
  }
}

/** `@returns_request` */
class ReturnsRequest extends Returns {
  static override readonly tag = 'returns_request';

  constructor(argument: string) {
    if (argument !== '') throw new TscrapyError('it takes no argument');
    super('requests 1 1');
  }
}

/** `@scrapes a, b` */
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
    const faults = this.fields.flatMap((field) =>
      ([null, undefined] as const).flatMap((absent) => {
        const count = items.filter((item) => item[field] === absent).length;
        return count > 0
          ? `${field} is ${absent === null ? 'null' : 'missing'} in ${count} of ${pluralize(items.length, 'item')}`
          : [];
      }),
    );
    if (faults.length > 0) throw new ContractFail(expected, faults.join('; '));
  }
}

/** A tag whose JSON is added to a field of the request. */
const adding = (tag: string, field: 'cbKwargs' | 'meta'): ContractClass =>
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

export const builtInContracts: readonly ContractClass[] = [
  Returns,
  ReturnsRequest,
  Scrapes,
  adding('cb_kwargs', 'cbKwargs'),
  adding('meta', 'meta'),
];
