// The syntax tree of an XPath query, which parser.ts builds and compile.ts compiles.
import type { AxisName } from './axes.js';

/** The operators that take two operands. `|` is the union of node-sets. */
export type BinaryOperator =
  'or' | 'and' | '=' | '!=' | '<' | '<=' | '>' | '>=' | '+' | '-' | '*' | 'div' | 'mod' | '|';

/** The part of a step that selects nodes by name, as `dc:title` and `*` do, or by type, as `text()` does. */
export type NodeTest =
  | { kind: 'name'; prefix: string | null; local: string; offset: number }
  | { kind: 'node' | 'text' | 'comment' }
  | { kind: 'processing-instruction'; target: string | null };

/** One step of a location path, such as `child::a[@href]`. */
export interface PathStep {
  axis: AxisName;
  test: NodeTest;
  predicates: Expression[];
}

/**
 * Any XPath expression. `offset` locates it in the query, for error messages. A `filter` applies predicates to the
 * result of another expression, as in `(//a)[1]`.
 */
export type Expression = { offset: number } & (
  | { kind: 'constant'; value: string | number }
  | { kind: 'variable'; name: string }
  | { kind: 'call'; name: string; args: Expression[] }
  | { kind: 'negate'; operand: Expression }
  | { kind: 'binary'; operator: BinaryOperator; left: Expression; right: Expression }
  | { kind: 'filter'; subject: Expression; predicates: Expression[] }
  | { kind: 'path'; from: Expression | 'root' | 'context'; steps: PathStep[] }
);

/** An error at an offset of a query. The code that has the query's text turns it into a `SelectorError`. */
export class QueryError extends Error {
  constructor(
    readonly offset: number,
    problem: string,
  ) {
    super(problem);
  }
}
