import { localName, namespaceOf, XML_NAMESPACE } from '../html/namespaces.js';
import { createPrefilter, type Prefilter } from '../html/prefilter.js';
import { isAttribute, isComment, isElement, isInstruction, isText, type TreeNode } from '../html/tree.js';
import type { AxisName } from './axes.js';
import { QueryError, type NodeTest } from './syntax.js';
import type { QueryScope } from './values.js';

// The node tests of XPath, which CSS queries use too. In the step `child::dc:title[1]`, the node test is `dc:title`,
// with the `prefix` `dc` and the `local` name `title`. The page's index is the compact form in which a parsed HTML page
// is kept until a query needs its nodes.

/** A compiled test of one node. */
export type NodeMatcher = (node: TreeNode, scope: QueryScope) => boolean;

/** Compiles the node test of a step, such as `a`, `*` or `text()`. */
export function compileNodeTest(test: NodeTest, axis: AxisName): NodeMatcher {
  switch (test.kind) {
    case 'node':
      return () => true;
    case 'text':
      return isText;
    case 'comment':
      return isComment;
    case 'processing-instruction':
      return (node) =>
        isInstruction(node) && (test.target === null || ('name' in node && node.name === `?${test.target}`));
    case 'name':
      return compileNameTest(test, axis === 'attribute' || axis === 'namespace' ? isAttribute : isElement);
  }
}

/**
 * Returns a prefilter: a cheap test by which the page's index skips elements that cannot pass this name test. For a
 * name with a prefix, and for `*`, it accepts every name.
 */
export const prefilterForName = (prefix: string | null, local: string, bloomBits?: number): Prefilter =>
  createPrefilter(prefix === null && local !== '*' ? [local] : [], bloomBits);

/** `isPrincipalType` accepts the kind of node that names select on the step's axis: attributes or elements. */
function compileNameTest(
  { prefix, local, offset }: Extract<NodeTest, { kind: 'name' }>,
  isPrincipalType: (node: TreeNode) => node is Extract<TreeNode, { name: string }>,
): NodeMatcher {
  if (prefix === null) {
    if (local === '*') return isPrincipalType;
    // In XML, a name without a prefix matches only nodes that are in no namespace.
    return (node, { tree }) => isPrincipalType(node) && node.name === local && (!tree.xml || namespaceOf(node) === '');
  }
  return (node, { tree, namespaces }) => {
    if (!isPrincipalType(node)) return false;
    // HTML has no namespaces: a colon there is part of the name.
    if (!tree.xml) return local === '*' ? node.name.startsWith(`${prefix}:`) : node.name === `${prefix}:${local}`;
    const uri = prefix === 'xml' ? XML_NAMESPACE : Object.hasOwn(namespaces, prefix) && namespaces[prefix];
    if (uri === false) throw new QueryError(offset, `the prefix "${prefix}" is not among the selector's namespaces`);
    return (local === '*' || localName(node.name) === local) && namespaceOf(node) === uri;
  };
}
