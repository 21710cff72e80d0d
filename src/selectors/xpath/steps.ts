import type { AnyNode } from 'domhandler';
import type { Prefilter } from '../html/prefilter.js';
import { isAttribute, type TreeNode } from '../html/tree.js';
import { axes, isReverseAxis, type AxisWalker, type AxisName } from './axes.js';
import type { NodeMatcher } from './node-test.js';
import { toBoolean, type Evaluate, type QueryScope } from './values.js';

// Evaluates the steps of an XPath location path, such as `descendant::a[1]`. A step walks an axis from each node of its
// input, keeps the nodes that pass its test, and applies its predicates. A parsed HTML page has a compact index, which
// can find descendants by name, id and class without building and walking all the others.

/** One step of a path: it maps a node-set to the next node-set. CSS queries are compiled to these steps too. */
export type CompiledStep = (nodes: TreeNode[], scope: QueryScope) => TreeNode[];

/** Filters `nodes` by each predicate in order. A predicate that evaluates to a number selects that position. */
export function applyPredicates(nodes: TreeNode[], predicates: readonly Evaluate[], scope: QueryScope): TreeNode[] {
  let remaining = nodes;
  for (const predicate of predicates) {
    const size = remaining.length;
    remaining = remaining.filter((node, index) => {
      const value = predicate(node, index + 1, size, scope);
      return typeof value === 'number' ? value === index + 1 : toBoolean(value);
    });
  }
  return remaining;
}

/** The optional parts of a step. */
export interface StepOptions {
  /** The predicates that depend on a node's position. They are applied after the walk from each start node. */
  readonly predicates?: readonly Evaluate[];
  /** The walk from each start node ends once this many nodes have passed the test. */
  readonly limit?: number;
  /**
   * Set this if only elements can pass the test. It is a cheap test of name, id and class, by which the page's index
   * finds the candidates among the descendants without a walk.
   */
  readonly prefilter?: Prefilter;
}

/**
 * Creates a step that walks `axis` from each of its start nodes and collects the nodes that pass `test`. The start
 * nodes and the result are both in document order, without duplicates.
 */
export function createStep(
  axis: AxisName,
  test: NodeMatcher,
  { predicates = [], limit = Infinity, prefilter }: StepOptions = {},
): CompiledStep {
  const isDescendantAxis = axis.startsWith('descendant');
  const indexFilter = isDescendantAxis ? prefilter : undefined;
  const walk: AxisWalker = axes[axis];
  const isReverse = isReverseAxis(axis);

  // If positions do not matter, two shortcuts keep overlapping walks from taking quadratic time. A walk over ancestors
  // or siblings stops at a node that an earlier walk visited, and a start node inside an earlier one is skipped.
  const ignoresPositions = predicates.length === 0 && limit === Infinity;
  const stopsAtVisited = ignoresPositions && (axis.startsWith('ancestor') || axis.endsWith('sibling'));
  const skipsNestedStarts = ignoresPositions && isDescendantAxis;
  const keepsOrder = skipsNestedStarts || axis === 'self' || axis === 'attribute';

  return (nodes, scope) => {
    const results: TreeNode[] = [];
    const visited = stopsAtVisited && nodes.length > 1 ? new Set<TreeNode>() : undefined;
    let previousStart: TreeNode | undefined;
    for (const start of nodes) {
      if (skipsNestedStarts && previousStart && isInside(start, previousStart)) continue;
      if (!isAttribute(start)) previousStart = start;

      let matches: TreeNode[] = [];
      // Returns true to end the walk.
      const visit = (node: TreeNode): boolean => {
        if (visited?.has(node)) return true;
        visited?.add(node);
        if (!test(node, scope)) return false;
        matches.push(node);
        return matches.length >= limit;
      };
      const candidates = indexFilter && !isAttribute(start) ? scope.tree.findCandidates(start, indexFilter) : undefined;
      if (candidates) {
        // The candidates are descendants only, so `descendant-or-self` visits the start node first.
        const isDone = axis === 'descendant-or-self' && visit(start);
        if (!isDone) candidates.some(visit);
      } else {
        walk(start, visit, scope.tree.xml);
      }

      matches = applyPredicates(matches, predicates, scope);
      if (nodes.length === 1) return isReverse ? matches.reverse() : matches;
      for (const node of matches) results.push(node);
    }
    // An attribute among the start nodes belongs between the descendants that an earlier start node contributed.
    const isSorted = keepsOrder && !(skipsNestedStarts && nodes.some(isAttribute));
    return isSorted ? results : scope.tree.sort(results);
  };
}

function isInside(node: TreeNode, outer: TreeNode): boolean {
  if (isAttribute(node)) return false;
  for (let ancestor: AnyNode | null = node.parent; ancestor; ancestor = ancestor.parent) {
    if (ancestor === outer) return true;
  }
  return false;
}

/** Runs the steps of a path in order, starting from the node-set `start`. */
export function runSteps(start: TreeNode[], steps: readonly CompiledStep[], scope: QueryScope): TreeNode[] {
  let nodes = start;
  for (const step of steps) if (nodes.length > 0) nodes = step(nodes, scope);
  return nodes;
}
