import type { AxisName } from './axes.js';

export type BinaryOperator =
  'or' | 'and' | '=' | '!=' | '<' | '<=' | '>' | '>=' | '+' | '-' | '*' | 'div' | 'mod' | '|';

export type NodeTest =
  | { kind: 'name'; prefix: string | null; local: string; at: number }
  | { kind: 'node' | 'text' | 'comment' }
  | { kind: 'processing-instruction'; target: string | null };

export interface Step {
  axis: AxisName;
  test: NodeTest;
  predicates: Expression[];
}

/** `at` is an offset in the query, for error messages. */
export type Expression = { at: number } & (
  | { kind: 'constant'; value: string | number }
  | { kind: 'variable'; name: string }
  | { kind: 'call'; name: string; args: Expression[] }
  | { kind: 'negate'; operand: Expression }
  | { kind: 'binary'; operator: BinaryOperator; left: Expression; right: Expression }
  | { kind: 'filter'; subject: Expression; predicates: Expression[] }
  | { kind: 'path'; from: Expression | 'root' | 'context'; steps: Step[] }
);

/** A fault at an offset of a query. It becomes a SelectorError once the query's text is at hand. */
export class QueryFault extends Error {
  constructor(
    readonly at: number,
    problem: string,
  ) {
    super(problem);
  }
}
