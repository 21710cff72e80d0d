import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { parse } from '@babel/parser';
import type { Class, Comment, Node } from '@babel/types';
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

interface Member {
  readonly name: string;
  /** It is on the prototype, as a field is not. */
  readonly isMethod: boolean;
  readonly doc: Comment | undefined;
}

interface Constructor {
  readonly name: string;
  readonly prototype: object;
}

/** The doc comments of a spider's methods, from its source. An inherited method has its own, and an override not its base's. */
export function readDocComments(spider: Spider): DocComment[] {
  const classes: Constructor[] = [];
  for (
    let at: Constructor = spider.constructor;
    at.prototype instanceof Spider;
    at = Object.getPrototypeOf(at) as Constructor
  ) {
    classes.unshift(at);
  }
  const found = new Map<string, DocComment | undefined>();
  for (const [index, place] of locateClasses(classes).entries()) {
    if (!place) {
      throw new TscrapyError(`The class ${classes[index]!.name} comes from no file, so its contracts cannot be read.`);
    }
    const file = relative('', place.file);
    for (const { name, doc } of membersOf(findClass(classesIn(file), classes[index]!, place.line))) {
      found.set(name, doc && { method: name, file, line: doc.loc!.start.line, text: doc.value });
    }
  }
  return [...found.values()].filter((comment) => comment !== undefined);
}

function classesIn(file: string): Class[] {
  const classes: Class[] = [];
  function visit(value: unknown): void {
    if (typeof value !== 'object' || value === null) return;
    if (/^Class(?:Declaration|Expression)$/.test((value as Node).type)) classes.push(value as Class);
    for (const child of Object.values(value)) visit(child);
  }
  try {
    const options = { sourceType: 'unambiguous', errorRecovery: true } as const;
    visit(
      parse(readFileSync(file, 'utf8'), { ...options, plugins: ['typescript', 'decorators', 'decoratorAutoAccessors'] })
        .program,
    );
  } catch (cause) {
    throw new TscrapyError(`Cannot read the contracts in ${file}: ${toError(cause).message}`, { cause });
  }
  return classes;
}

/** Of the classes in a file: the one of that name, or else one with those methods, or else the nearest. */
function findClass(nodes: readonly Class[], { name, prototype }: Constructor, line: number): Class | undefined {
  const methods = Object.getOwnPropertyNames(prototype).filter((method) => method !== 'constructor');
  const remoteness = (node: Class): number => {
    const own = new Set(membersOf(node).flatMap((member) => (member.isMethod ? member.name : [])));
    const alike = own.size === methods.length && methods.every((method) => own.has(method));
    return (node.id?.name === name ? 0 : 2e6) + (alike ? 0 : 1e6) + Math.abs(node.loc!.start.line - line);
  };
  return nodes.toSorted((a, b) => remoteness(a) - remoteness(b))[0];
}

function membersOf(node: Class | undefined): Member[] {
  // A method's comment may stand above its first overload.
  let overloadDoc: Comment | undefined;
  return (node?.body.body ?? []).flatMap((member): Member[] => {
    const doc =
      member.leadingComments?.findLast(({ type, value }) => type === 'CommentBlock' && value.startsWith('*')) ??
      overloadDoc;
    overloadDoc = member.type === 'TSDeclareMethod' && !member.abstract ? doc : undefined;
    if ((member.type !== 'ClassMethod' && member.type !== 'ClassProperty') || member.static) return [];
    const { key } = member;
    const name =
      key.type === 'StringLiteral' ? key.value : key.type === 'Identifier' && !member.computed ? key.name : undefined;
    return name === undefined || name === 'constructor' ? [] : [{ name, isMethod: member.type === 'ClassMethod', doc }];
  });
}
