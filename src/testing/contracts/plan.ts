// Parses a spider's contracts: the tags in its callbacks' doc comments that `tscrapy check` runs as tests.
//
// A callback gets its response from `@url URL`, or from a request of another callback with `@after OTHER`. Its other
// tags adjust the request or check the output. The same comment may also contain ordinary TSDoc, which is ignored.
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { closestName, didYouMean } from '../../base/text/spelling.js';
import { Request } from '../../http/request.js';
import type { Spider } from '../../spiders/spider.js';
import type { Contract, ContractClass } from './contract.js';
import { readDocComments, type DocComment } from './doc-comments.js';
import { readTags, type DocTag } from './doc-tags.js';

/**
 * Ordinary TSDoc tags that look like misspelt contract tags (`returns`, `meta`, `url`), and are not reported as such.
 */
const ORDINARY_TAGS = new Set(['return', 'beta', 'uri']);
/**
 * Matches an argument of `@returns` that is meant as a contract: `items` or `requests`, alone or before a number, or
 * any one word followed by one or two numbers.
 */
const RETURNS_CONTRACT_ARGUMENT = /^(?:(?:item|request)s?(?:\s*$|\s+[-+]?\d)|\w+(?:\s+\d+){1,2}$)/;

/**
 * One contract tag, and its location in the source. A field or variable of this type is named `clause`, to set it apart
 * from its `tag`, which is only the text.
 */
export interface ContractTag {
  /** The name of the method whose doc comment has the tag. */
  readonly callback: string;
  /** The tag as it is written, with its argument. */
  readonly tag: string;
  readonly file: string;
  readonly line: number;
}

/** The contracts of one callback. Exactly one of `request` and `after` is set. */
export interface CallbackPlan {
  /** The `@url` or `@after` tag, which says where the callback's response comes from. */
  readonly source: ContractTag;
  /** The request for `@url`. */
  readonly request?: Request;
  /** The name of the callback in `@after`. */
  readonly after?: string;
  /** The callback's other tags. */
  readonly contracts: readonly { clause: ContractTag; contract: Contract }[];
}

/**
 * A contract tag that cannot be used. `problem` is a phrase that the report shows beside the tag, so an "it" there is
 * the tag.
 */
export interface MalformedTag {
  readonly clause: ContractTag;
  readonly problem: string;
}

type ResponseSource = Omit<CallbackPlan, 'contracts'>;

/**
 * Reads a spider's contracts. `classes` are the contracts that tags can name. A callback with a malformed tag gets no
 * plan.
 */
export function planContracts(
  spider: Spider,
  classes: readonly ContractClass[],
): { plans: CallbackPlan[]; malformed: MalformedTag[] } {
  const classesByTag = new Map(classes.map((Class) => [Class.tag, Class]));
  const malformed: MalformedTag[] = [];
  const plansByCallback = new Map<string, CallbackPlan>();
  for (const comment of readDocComments(spider)) {
    if (typeof Reflect.get(spider, comment.method) !== 'function') continue;
    const parsed = parseComment(comment, classesByTag);
    malformed.push(...parsed.malformed);
    if (parsed.plan) plansByCallback.set(comment.method, parsed.plan);
  }

  const malformedCallbacks = new Set(malformed.map(({ clause }) => clause.callback));
  const plans: CallbackPlan[] = [];
  for (const plan of plansByCallback.values()) {
    const problem = findChainProblem(plan, plansByCallback, malformedCallbacks);
    if (problem) malformed.push({ clause: plan.source, problem });
    else plans.push(plan);
  }
  return { plans, malformed };
}

/** Returns the plan of one callback, or its malformed tags, or neither if the comment has no contract. */
function parseComment(
  comment: DocComment,
  classesByTag: ReadonlyMap<string, ContractClass>,
): { plan?: CallbackPlan; malformed: MalformedTag[] } {
  const knownNames = new Set(['url', 'after', ...classesByTag.keys()]);
  const tags = readContractTags(comment, knownNames);
  if (tags.length === 0) return { malformed: [] };

  const malformed: MalformedTag[] = [];
  const contracts: CallbackPlan['contracts'][number][] = [];
  let responseSource: ResponseSource | undefined;
  for (const tag of tags) {
    const clause = toClause(comment, tag);
    const Class = classesByTag.get(tag.name);
    try {
      if (!knownNames.has(tag.name)) throw new TscrapyError(`there is no such tag.${didYouMean(tag.name, knownNames)}`);
      if (Class) contracts.push({ clause, contract: new Class(tag.argument) });
      else responseSource = parseResponseSource(tag, clause, responseSource);
    } catch (error) {
      malformed.push({ clause, problem: toError(error).message });
    }
  }
  if (malformed.length > 0) return { malformed };
  if (responseSource) return { plan: { ...responseSource, contracts }, malformed };
  const problem = 'the callback needs a @url or an @after to get its response from';
  return { malformed: [{ clause: toClause(comment, tags[0]!), problem }] };
}

/** Returns the tags of a comment that are meant as contracts, including the misspelt ones. */
function readContractTags({ text, line }: DocComment, knownNames: ReadonlySet<string>): DocTag[] {
  const tags = readTags(text, line, knownNames).filter(
    (tag) => !isProse(tag) && (knownNames.has(tag.name) || isMisspelt(tag, knownNames)),
  );
  // With no number and no other contract tag, `@returns items` is as likely to be ordinary TSDoc.
  const isOnlyTsdoc = tags.every(({ name, argument }) => name === 'returns' && !/\d/.test(argument));
  return isOnlyTsdoc ? [] : tags;
}

/** Whether a tag is an ordinary `@returns`. `@returns items 1` is a contract, and `@returns items on sale` is prose. */
function isProse({ name, argument }: DocTag): boolean {
  return (name === 'returns' || name === 'return') && !RETURNS_CONTRACT_ARGUMENT.test(argument);
}

function isMisspelt({ name, argument }: DocTag, knownNames: ReadonlySet<string>): boolean {
  if (closestName(name, knownNames) === undefined) return false;
  // With a number, as in `@return items 1`, the author has meant `@returns`.
  return !ORDINARY_TAGS.has(name) || (name === 'return' && /\d/.test(argument));
}

function toClause({ method, file }: DocComment, { name, argument, line }: DocTag): ContractTag {
  return { callback: method, tag: `@${name} ${argument}`.trim(), file, line };
}

/** Parses `@url` or `@after`. Throws if the tag is malformed, or if the callback already has the source `earlier`. */
function parseResponseSource(
  { name, argument }: DocTag,
  clause: ContractTag,
  earlier?: ResponseSource,
): ResponseSource {
  if (earlier) {
    throw new TscrapyError(`a callback has one @url or one @after, and this one already has ${earlier.source.tag}`);
  }
  const isOneWord = /^\S+$/.test(argument);
  if (!isOneWord) throw new TscrapyError(`it takes one ${name === 'url' ? 'URL' : "callback's name"}`);
  return name === 'url' ? { source: clause, request: new Request(argument) } : { source: clause, after: argument };
}

/** Follows the `@after` tags from `start`. Returns the reason if they never reach a callback with a `@url`. */
function findChainProblem(
  start: CallbackPlan,
  plans: ReadonlyMap<string, CallbackPlan>,
  malformedCallbacks: ReadonlySet<string>,
): string | undefined {
  const chain = [start.source.callback];
  let { after } = start;
  while (after !== undefined) {
    if (chain.includes(after)) return `the @after tags form a cycle: ${[...chain, after].join(' → ')}`;
    if (malformedCallbacks.has(after)) return `it comes after ${after}, whose contract is malformed`;
    const plan = plans.get(after);
    if (!plan) return `there is no callback ${after} with a @url or an @after.${didYouMean(after, plans.keys())}`;
    chain.push(after);
    after = plan.after;
  }
  return undefined;
}
