import { isAxisName, type AxisName } from './axes.js';
import { tokenize, type Token } from './lexer.js';
import { QueryFault, type BinaryOperator, type Expression, type NodeTest, type Step } from './syntax.js';

/** From the loosest binding to the tightest. */
const LEVELS: readonly (readonly BinaryOperator[])[] = [
  ['or'],
  ['and'],
  ['=', '!='],
  ['<', '<=', '>', '>='],
  ['+', '-'],
  ['*', 'div', 'mod'],
];
const NODE_TYPES = new Set(['node', 'text', 'comment', 'processing-instruction']);

const anyNode = (axis: AxisName): Step => ({ axis, test: { kind: 'node' }, predicates: [] });

export function parseXpath(query: string): Expression {
  return new Parser(tokenize(query)).whole();
}

class Parser {
  private index = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  whole(): Expression {
    const expression = this.binary();
    if (this.token.kind !== 'end') this.fail('an operator or the end of the query');
    return expression;
  }

  private binary(level = 0): Expression {
    const operators = LEVELS[level];
    return operators ? this.chain(operators, () => this.binary(level + 1)) : this.unary();
  }

  private chain(operators: readonly BinaryOperator[], operand: () => Expression): Expression {
    let left = operand();
    for (;;) {
      const { at } = this.token;
      const operator = operators.find((text) => this.take(text));
      if (!operator) return left;
      left = { kind: 'binary', operator, left, right: operand(), at };
    }
  }

  private unary(): Expression {
    const { at } = this.token;
    return this.take('-') ? { kind: 'negate', operand: this.unary(), at } : this.chain(['|'], () => this.path());
  }

  private path(): Expression {
    const { at } = this.token;
    const primary = this.primary();
    if (primary) {
      const predicates = this.predicates();
      const from: Expression = predicates.length ? { kind: 'filter', subject: primary, predicates, at } : primary;
      const steps = this.furtherSteps();
      return steps.length ? { kind: 'path', from, steps, at } : from;
    }
    if (this.token.text === '/' && !this.startsStep(this.following)) {
      this.index += 1;
      return { kind: 'path', from: 'root', steps: [], at };
    }
    if (this.token.text === '/' || this.token.text === '//') {
      return { kind: 'path', from: 'root', steps: this.furtherSteps(), at };
    }
    if (!this.startsStep(this.token)) this.fail('an expression');
    return { kind: 'path', from: 'context', steps: [this.step(), ...this.furtherSteps()], at };
  }

  private primary(): Expression | undefined {
    const { kind, text, at } = this.token;
    if (this.take('(')) return this.before(')', this.binary());
    const call = kind === 'name' && this.following.text === '(' && !NODE_TYPES.has(text);
    if (!call && kind !== 'number' && kind !== 'string' && kind !== 'variable') return undefined;
    this.index += call ? 2 : 1;
    if (kind === 'variable') return { kind, name: text.slice(1), at };
    if (!call) return { kind: 'constant', value: kind === 'number' ? Number(text) : text.slice(1, -1), at };
    const args = this.token.text === ')' ? [] : [this.binary()];
    while (this.take(',')) args.push(this.binary());
    return this.before(')', { kind: 'call', name: text, args, at });
  }

  private furtherSteps(): Step[] {
    const steps: Step[] = [];
    for (;;) {
      if (this.take('//')) steps.push(anyNode('descendant-or-self'));
      else if (!this.take('/')) return steps;
      steps.push(this.step());
    }
  }

  private step(): Step {
    if (this.take('.')) return anyNode('self');
    if (this.take('..')) return anyNode('parent');
    return { axis: this.axis(), test: this.nodeTest(), predicates: this.predicates() };
  }

  private axis(): AxisName {
    if (this.take('@')) return 'attribute';
    if (this.following.text !== '::') return 'child';
    const { text, at } = this.token;
    if (!isAxisName(text)) throw new QueryFault(at, `there is no axis "${text}"`);
    this.index += 2;
    return text;
  }

  private nodeTest(): NodeTest {
    const { kind, text, at } = this.token;
    if (kind !== 'name' && text !== '*') this.fail('a name or a node test');
    this.index += 1;
    if (!NODE_TYPES.has(text) || !this.take('(')) {
      const colon = text.indexOf(':');
      return { kind: 'name', prefix: colon < 0 ? null : text.slice(0, colon), local: text.slice(colon + 1), at };
    }
    if (text !== 'processing-instruction') return this.before(')', { kind: text as 'node' | 'text' | 'comment' });
    const target = this.token.kind === 'string' ? this.tokens[this.index++]!.text.slice(1, -1) : null;
    return this.before(')', { kind: text, target });
  }

  private predicates(): Expression[] {
    const predicates: Expression[] = [];
    while (this.take('[')) predicates.push(this.before(']', this.binary()));
    return predicates;
  }

  private startsStep({ kind, text }: Token): boolean {
    return kind === 'name' || ['*', '@', '.', '..'].includes(text);
  }

  private get token(): Token {
    return this.tokens[this.index]!;
  }

  private get following(): Token {
    return this.tokens[this.index + 1] ?? this.token;
  }

  private take(text: string): boolean {
    if (this.token.text !== text) return false;
    this.index += 1;
    return true;
  }

  private before<const T>(closer: string, parsed: T): T {
    return this.take(closer) ? parsed : this.fail(`"${closer}"`);
  }

  private fail(expected: string): never {
    const { kind, text, at } = this.token;
    throw new QueryFault(at, `expected ${expected}, found ${kind === 'end' ? 'the end' : `"${text}"`}`);
  }
}
