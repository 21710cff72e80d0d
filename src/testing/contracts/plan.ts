import { toError, TscrapyError } from '../../base/errors/errors.js';
import { closestName, didYouMean } from '../../base/text/spelling.js';
import { Request } from '../../http/request.js';
import type { Spider } from '../../spiders/spider.js';
import type { Contract, ContractClass } from './contract.js';
import { readDocComments, type DocComment } from './doc-comments.js';
import { readTags, type DocTag } from './doc-tags.js';

/** Ordinary tags that are one slip away from those of contracts. */
const ORDINARY = new Set(['return', 'beta', 'uri']);

/** One tag of a contract, and where it stands. */
export interface Clause {
  readonly callback: string;
  /** As it is written, with its argument. */
  readonly tag: string;
  readonly file: string;
  readonly line: number;
}

/** The contracts of one callback. */
export interface Plan {
  /** Its `@url` or its `@after`. */
  readonly source: Clause;
  readonly request?: Request;
  readonly after?: string;
  readonly contracts: readonly { clause: Clause; contract: Contract }[];
}

export interface Malformed {
  readonly clause: Clause;
  readonly problem: string;
}

/** Reads a spider's contracts. A callback that has a malformed tag gets no plan. */
export function planContracts(
  spider: Spider,
  classes: readonly ContractClass[],
): { plans: Plan[]; malformed: Malformed[] } {
  const byTag = new Map(classes.map((Class) => [Class.tag, Class]));
  const malformed: Malformed[] = [];
  const comments = readDocComments(spider).filter(({ method }) => typeof Reflect.get(spider, method) === 'function');
  const plans = new Map(
    comments.flatMap((comment) => planOf(comment, byTag, malformed) ?? []).map((plan) => [plan.source.callback, plan]),
  );
  const faulty = new Set(malformed.map(({ clause }) => clause.callback));
  const sound = [...plans.values()].filter((plan) => {
    const problem = chainProblem(plan, plans, faulty);
    if (problem) malformed.push({ clause: plan.source, problem });
    return !problem;
  });
  return { plans: sound, malformed };
}

/** `@returns items 1` is a contract, and `@returns items that are on sale` is prose. */
const isProse = ({ name, argument }: DocTag): boolean =>
  /^returns?$/.test(name) && !/^(?:(?:item|request)s?(?:\s*$|\s+[-+]?\d)|\w+(?:\s+\d+){1,2}$)/.test(argument);

function planOf(
  { method, file, line, text }: DocComment,
  byTag: ReadonlyMap<string, ContractClass>,
  malformed: Malformed[],
): Plan | undefined {
  const known = new Set(['url', 'after', ...byTag.keys()]);
  const isMisspelt = ({ name, argument }: DocTag): boolean =>
    closestName(name, known) !== undefined && (!ORDINARY.has(name) || (name === 'return' && /\d/.test(argument)));
  const tags = readTags(text, line, known).filter((tag) => !isProse(tag) && (known.has(tag.name) || isMisspelt(tag)));
  // Alone and with no number, it is as likely to be ordinary TSDoc.
  if (tags.every(({ name, argument }) => name === 'returns' && !/\d/.test(argument))) return undefined;

  const before = malformed.length;
  const clauseOf = (tag: DocTag): Clause => ({
    callback: method,
    tag: `@${tag.name} ${tag.argument}`.trim(),
    file,
    line: tag.line,
  });
  const contracts: Plan['contracts'][number][] = [];
  let origin: Omit<Plan, 'contracts'> | undefined;
  for (const tag of tags) {
    const clause = clauseOf(tag);
    const Class = byTag.get(tag.name);
    try {
      if (!known.has(tag.name)) throw new TscrapyError(`there is no such tag.${didYouMean(tag.name, known)}`);
      if (Class) contracts.push({ clause, contract: new Class(tag.argument) });
      else if (origin) {
        throw new TscrapyError(`a callback has one @url or one @after, and this one already has ${origin.source.tag}`);
      } else if (!/^\S+$/.test(tag.argument)) {
        throw new TscrapyError(`it takes one ${tag.name === 'url' ? 'URL' : "callback's name"}`);
      } else {
        origin = {
          source: clause,
          ...(tag.name === 'url' ? { request: new Request(tag.argument) } : { after: tag.argument }),
        };
      }
    } catch (error) {
      malformed.push({ clause, problem: toError(error).message });
    }
  }
  if (malformed.length > before) return undefined;
  if (!origin) {
    malformed.push({
      clause: clauseOf(tags[0]!),
      problem: 'the callback needs a @url or an @after to get its response from',
    });
  }
  return origin && { ...origin, contracts };
}

/** Why following a plan's `@after` never reaches a `@url`, if it does not. */
function chainProblem(start: Plan, plans: ReadonlyMap<string, Plan>, faulty: ReadonlySet<string>): string | undefined {
  const chain = [start.source.callback];
  for (let { after } = start; after !== undefined; after = plans.get(after)!.after) {
    if (chain.includes(after)) return `the @after tags form a cycle: ${[...chain, after].join(' → ')}`;
    if (faulty.has(after)) return `it comes after ${after}, whose contract is malformed`;
    if (!plans.has(after)) {
      return `there is no callback ${after} with a @url or an @after.${didYouMean(after, plans.keys())}`;
    }
    chain.push(after);
  }
  return undefined;
}
