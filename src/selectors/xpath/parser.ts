import { isAxisName, type AxisName } from './axes.js';
import { tokenize, type Token } from './lexer.js';
import { QueryError, type BinaryOperator, type Expression, type NodeTest, type PathStep } from './syntax.js';

/** The binary operators, from the lowest precedence to the highest. `|` binds tighter still than unary minus. */
const PRECEDENCE_LEVELS: readonly (readonly BinaryOperator[])[] = [
  ['or'],
  ['and'],
  ['=', '!='],
  ['<', '<=', '>', '>='],
  ['+', '-'],
  ['*', 'div', 'mod'],
];
const NODE_TYPES = new Set(['node', 'text', 'comment', 'processing-instruction']);

const anyNodeStep = (axis: AxisName): PathStep => ({ axis, test: { kind: 'node' }, predicates: [] });

/** Parses an XPath 1.0 query into its syntax tree. Throws a `QueryError` if the syntax is invalid. */
export function parseXpath(query: string): Expression {
  return new XpathParser(tokenize(query)).parseQuery();
}

/** A recursive descent parser. Each `parse…` method consumes the tokens of one rule of XPath's grammar. */
class XpathParser {
  private index = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  parseQuery(): Expression {
    const expression = this.parseBinary();
    if (this.token.kind !== 'end') this.fail('an operator or the end of the query');
    return expression;
  }

  private parseBinary(level = 0): Expression {
    const operators = PRECEDENCE_LEVELS[level];
    return operators ? this.parseLeftAssociative(operators, () => this.parseBinary(level + 1)) : this.parseUnary();
  }

  private parseLeftAssociative(operators: readonly BinaryOperator[], parseOperand: () => Expression): Expression {
    let left = parseOperand();
    for (;;) {
      const { offset } = this.token;
      const operator = operators.find((text) => this.accept(text));
      if (!operator) return left;
      left = { kind: 'binary', operator, left, right: parseOperand(), offset };
    }
  }

  private parseUnary(): Expression {
    const { offset } = this.token;
    if (this.accept('-')) return { kind: 'negate', operand: this.parseUnary(), offset };
    return this.parseLeftAssociative(['|'], () => this.parsePath());
  }

  /** Parses a location path, or a primary expression with any predicates and steps that follow it. */
  private parsePath(): Expression {
    const { offset } = this.token;
    const primary = this.parsePrimary();
    if (primary) {
      const predicates = this.parsePredicates();
      const from: Expression = predicates.length ? { kind: 'filter', subject: primary, predicates, offset } : primary;
      const steps = this.parseFurtherSteps();
      return steps.length ? { kind: 'path', from, steps, offset } : from;
    }
    if (this.token.text === '/' && !this.startsStep(this.nextToken)) {
      this.index += 1;
      return { kind: 'path', from: 'root', steps: [], offset };
    }
    if (this.token.text === '/' || this.token.text === '//') {
      return { kind: 'path', from: 'root', steps: this.parseFurtherSteps(), offset };
    }
    if (!this.startsStep(this.token)) this.fail('an expression');
    return { kind: 'path', from: 'context', steps: [this.parseStep(), ...this.parseFurtherSteps()], offset };
  }

  /** Parses a parenthesized expression, literal, variable or call. Returns `undefined` if none starts here. */
  private parsePrimary(): Expression | undefined {
    const { kind, text, offset } = this.token;
    if (this.accept('(')) {
      const expression = this.parseBinary();
      this.expect(')');
      return expression;
    }
    const isCall = kind === 'name' && this.nextToken.text === '(' && !NODE_TYPES.has(text);
    if (isCall) return this.parseCall();
    if (kind !== 'number' && kind !== 'string' && kind !== 'variable') return undefined;
    this.index += 1;
    if (kind === 'variable') return { kind, name: text.slice(1), offset };
    return { kind: 'constant', value: kind === 'number' ? Number(text) : text.slice(1, -1), offset };
  }

  private parseCall(): Expression {
    const { text: name, offset } = this.token;
    // Skip the name and the opening parenthesis.
    this.index += 2;
    const args = this.token.text === ')' ? [] : [this.parseBinary()];
    while (this.accept(',')) args.push(this.parseBinary());
    this.expect(')');
    return { kind: 'call', name, args, offset };
  }

  /** Parses the steps that each start with `/` or `//`. The latter is short for `/descendant-or-self::node()/`. */
  private parseFurtherSteps(): PathStep[] {
    const steps: PathStep[] = [];
    for (;;) {
      if (this.accept('//')) steps.push(anyNodeStep('descendant-or-self'));
      else if (!this.accept('/')) return steps;
      steps.push(this.parseStep());
    }
  }

  private parseStep(): PathStep {
    if (this.accept('.')) return anyNodeStep('self');
    if (this.accept('..')) return anyNodeStep('parent');
    return { axis: this.parseAxis(), test: this.parseNodeTest(), predicates: this.parsePredicates() };
  }

  private parseAxis(): AxisName {
    if (this.accept('@')) return 'attribute';
    if (this.nextToken.text !== '::') return 'child';
    const { text, offset } = this.token;
    if (!isAxisName(text)) throw new QueryError(offset, `there is no axis "${text}"`);
    this.index += 2;
    return text;
  }

  private parseNodeTest(): NodeTest {
    const { kind, text, offset } = this.token;
    if (kind !== 'name' && text !== '*') this.fail('a name or a node test');
    this.index += 1;
    if (!NODE_TYPES.has(text) || !this.accept('(')) {
      const colon = text.indexOf(':');
      return { kind: 'name', prefix: colon < 0 ? null : text.slice(0, colon), local: text.slice(colon + 1), offset };
    }
    if (text !== 'processing-instruction') {
      this.expect(')');
      return { kind: text as 'node' | 'text' | 'comment' };
    }
    let target: string | null = null;
    if (this.token.kind === 'string') {
      target = this.token.text.slice(1, -1);
      this.index += 1;
    }
    this.expect(')');
    return { kind: text, target };
  }

  private parsePredicates(): Expression[] {
    const predicates: Expression[] = [];
    while (this.accept('[')) {
      predicates.push(this.parseBinary());
      this.expect(']');
    }
    return predicates;
  }

  private startsStep({ kind, text }: Token): boolean {
    return kind === 'name' || ['*', '@', '.', '..'].includes(text);
  }

  private get token(): Token {
    return this.tokens[this.index]!;
  }

  private get nextToken(): Token {
    return this.tokens[this.index + 1] ?? this.token;
  }

  /** Consumes the current token if it is `text`, and returns whether it was. */
  private accept(text: string): boolean {
    if (this.token.text !== text) return false;
    this.index += 1;
    return true;
  }

  private expect(text: string): void {
    if (!this.accept(text)) this.fail(`"${text}"`);
  }

  private fail(expected: string): never {
    const { kind, text, offset } = this.token;
    throw new QueryError(offset, `expected ${expected}, found ${kind === 'end' ? 'the end' : `"${text}"`}`);
  }
}
