// Comments do not exist at run time, so `tscrapy check` reads a spider's doc comments, which contain its tests
// (contracts), from its source. V8 reports the file of each class in the spider's inheritance chain, and Babel parses
// that file.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { parse, type ParserOptions } from '@babel/parser';
import type { Class, ClassMethod, ClassProperty, Comment, Node } from '@babel/types';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { Spider } from '../../spiders/spider.js';
import { locateClasses } from './class-location.js';

/** The doc comment of one of a spider's methods. */
export interface DocComment {
  readonly method: string;
  readonly file: string;
  readonly line: number;
  readonly text: string;
}

/** A method or a field of a class in the source. */
interface ClassMember {
  readonly name: string;
  /** A method is on the class's prototype, and a field is not. */
  readonly isMethod: boolean;
  readonly doc: Comment | undefined;
}

/** A class at run time. */
interface Constructor {
  readonly name: string;
  readonly prototype: object;
}

const PARSER_OPTIONS: ParserOptions = {
  sourceType: 'unambiguous',
  errorRecovery: true,
  plugins: ['typescript', 'decorators', 'decoratorAutoAccessors'],
};

/** The penalties in `findClassNode`. The first outweighs the second, and both outweigh any distance in lines. */
const OTHER_NAME_PENALTY = 2e6;
const OTHER_METHODS_PENALTY = 1e6;

/**
 * Returns the doc comments of a spider's methods. An inherited method keeps its comment, and an override does not
 * inherit one.
 */
export function readDocComments(spider: Spider): DocComment[] {
  const classes = listClassesBelowSpider(spider);
  const locations = locateClasses(classes);
  const commentsByMethod = new Map<string, DocComment | undefined>();
  for (const [index, constructor] of classes.entries()) {
    const location = locations[index];
    if (!location) {
      throw new TscrapyError(`The class ${constructor.name} comes from no file, so its contracts cannot be read.`);
    }
    const file = relative('', location.file);
    const node = findClassNode(parseClasses(file), constructor, location.line);
    for (const { name, doc } of node ? listMembers(node) : []) {
      commentsByMethod.set(name, doc && { method: name, file, line: doc.loc!.start.line, text: doc.value });
    }
  }
  return [...commentsByMethod.values()].filter((comment) => comment !== undefined);
}

/** Returns the spider's class and its ancestors that extend `Spider`, the base class first. */
function listClassesBelowSpider(spider: Spider): Constructor[] {
  const classes: Constructor[] = [];
  let current: Constructor = spider.constructor;
  while (current.prototype instanceof Spider) {
    classes.unshift(current);
    current = Object.getPrototypeOf(current) as Constructor;
  }
  return classes;
}

/** Returns the syntax nodes of all the classes in a file, at any depth. */
function parseClasses(file: string): Class[] {
  const classes: Class[] = [];
  function visit(value: unknown): void {
    if (typeof value !== 'object' || value === null) return;
    const node = value as Node;
    if (node.type === 'ClassDeclaration' || node.type === 'ClassExpression') classes.push(node);
    for (const child of Object.values(value)) visit(child);
  }
  try {
    const { program } = parse(readFileSync(file, 'utf8'), PARSER_OPTIONS);
    visit(program);
  } catch (cause) {
    throw new TscrapyError(`Cannot read the contracts in ${file}: ${toError(cause).message}`, { cause });
  }
  return classes;
}

/**
 * Returns the node that best matches a class: first by its name, then by its methods, and then by its distance from
 * `line`. The line alone is not enough, because it counts in the code that ran, which may have been compiled.
 */
function findClassNode(nodes: readonly Class[], { name, prototype }: Constructor, line: number): Class | undefined {
  const methods = Object.getOwnPropertyNames(prototype).filter((method) => method !== 'constructor');
  function penaltyOf(node: Class): number {
    const nodeMethods = new Set(listMembers(node).flatMap((member) => (member.isMethod ? member.name : [])));
    const hasSameMethods = nodeMethods.size === methods.length && methods.every((method) => nodeMethods.has(method));
    let penalty = Math.abs(node.loc!.start.line - line);
    if (node.id?.name !== name) penalty += OTHER_NAME_PENALTY;
    if (!hasSameMethods) penalty += OTHER_METHODS_PENALTY;
    return penalty;
  }
  return nodes.toSorted((a, b) => penaltyOf(a) - penaltyOf(b))[0];
}

/** Returns the named instance methods and fields of a class, other than its constructor. */
function listMembers(node: Class): ClassMember[] {
  const members: ClassMember[] = [];
  // A method's comment may stand above its first overload signature, and is then carried on to the implementation.
  let overloadDoc: Comment | undefined;
  for (const member of node.body.body) {
    const doc = member.leadingComments?.findLast(isDocComment) ?? overloadDoc;
    const isOverloadSignature = member.type === 'TSDeclareMethod' && !member.abstract;
    overloadDoc = isOverloadSignature ? doc : undefined;
    if (member.type !== 'ClassMethod' && member.type !== 'ClassProperty') continue;
    const name = getMemberName(member);
    if (member.static || name === undefined || name === 'constructor') continue;
    members.push({ name, isMethod: member.type === 'ClassMethod', doc });
  }
  return members;
}

function isDocComment({ type, value }: Comment): boolean {
  return type === 'CommentBlock' && value.startsWith('*');
}

/** Returns a member's name, or `undefined` if the name is computed at run time. */
function getMemberName({ key, computed }: ClassMethod | ClassProperty): string | undefined {
  if (key.type === 'StringLiteral') return key.value;
  return key.type === 'Identifier' && !computed ? key.name : undefined;
}
