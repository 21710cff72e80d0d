import type { AnyNode } from 'domhandler';
import type { Clue } from '../html/prefilter.js';
import { isAttribute, type TreeNode } from '../html/tree.js';
import { axes, isReverse, type Axis, type AxisName } from './axes.js';
import type { Test } from './node-test.js';
import { toBoolean, type Evaluate, type Scope } from './values.js';

/** Takes a node-set to the next. CSS queries are made of these too. */
export type CompiledStep = (nodes: TreeNode[], scope: Scope) => TreeNode[];

export function applyPredicates(nodes: TreeNode[], predicates: readonly Evaluate[], scope: Scope): TreeNode[] {
  let kept = nodes;
  for (const predicate of predicates) {
    const size = kept.length;
    kept = kept.filter((node, index) => {
      const value = predicate(node, index + 1, size, scope);
      return typeof value === 'number' ? value === index + 1 : toBoolean(value);
    });
  }
  return kept;
}

export interface StepOptions {
  /** Those that need a position. */
  readonly predicates?: readonly Evaluate[];
  /** The walk from each node ends after so many nodes pass the test. */
  readonly limit?: number;
  /** Given where only elements can pass the test. Descendants are then looked up, with no walk. */
  readonly clue?: Clue;
}

export function makeStep(
  axis: AxisName,
  test: Test,
  { predicates = [], limit = Infinity, clue }: StepOptions = {},
): CompiledStep {
  const sought = axis.startsWith('descendant') ? clue : undefined;
  const walk: Axis = axes[axis];
  const reverse = isReverse(axis);
  const positionless = predicates.length === 0 && limit === Infinity;
  // Without positions, a walk that reaches a node seen from an earlier start has nothing new to find.
  const overlaps = positionless && (axis.startsWith('ancestor') || axis.endsWith('sibling'));
  const nests = positionless && axis.startsWith('descendant');
  const keepsOrder = nests || axis === 'self' || axis === 'attribute';

  return (nodes, scope) => {
    const all: TreeNode[] = [];
    const seen = overlaps && nodes.length > 1 ? new Set<TreeNode>() : undefined;
    let outer: TreeNode | undefined;
    for (const start of nodes) {
      if (nests && outer && isInside(start, outer)) continue;
      if (!isAttribute(start)) outer = start;
      let found: TreeNode[] = [];
      const visit = (node: TreeNode): boolean =>
        (seen !== undefined && seen.size === seen.add(node).size) || (test(node, scope) && found.push(node) >= limit);
      const candidates = sought && !isAttribute(start) ? scope.tree.lookUp(start, sought) : undefined;
      if (!candidates) walk(start, visit, scope.tree.xml);
      else if (axis === 'descendant' || !visit(start)) candidates.some(visit);
      found = applyPredicates(found, predicates, scope);
      if (nodes.length === 1) return reverse ? found.reverse() : found;
      for (const node of found) all.push(node);
    }
    return keepsOrder && !(nests && nodes.some(isAttribute)) ? all : scope.tree.sort(all);
  };
}

function isInside(node: TreeNode, outer: TreeNode): boolean {
  if (isAttribute(node)) return false;
  for (let at: AnyNode | null = node.parent; at; at = at.parent) if (at === outer) return true;
  return false;
}

export function runSteps(start: TreeNode[], steps: readonly CompiledStep[], scope: Scope): TreeNode[] {
  let nodes = start;
  for (const step of steps) if (nodes.length > 0) nodes = step(nodes, scope);
  return nodes;
}
