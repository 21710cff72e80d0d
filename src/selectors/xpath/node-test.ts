import { localName, namespaceOf, XML_NAMESPACE } from '../html/namespaces.js';
import { clueTo, type Clue } from '../html/prefilter.js';
import { isAttribute, isComment, isElement, isInstruction, isText, type TreeNode } from '../html/tree.js';
import type { AxisName } from './axes.js';
import { QueryFault, type NodeTest } from './syntax.js';
import type { Scope } from './values.js';

export type Test = (node: TreeNode, scope: Scope) => boolean;

export function compileNodeTest(test: NodeTest, axis: AxisName): Test {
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

/** What the elements that pass a name test have in common. */
export const clueToName = (prefix: string | null, local: string, marks?: number): Clue =>
  clueTo(prefix === null && local !== '*' ? [local] : [], marks);

function compileNameTest(
  { prefix, local, at }: Extract<NodeTest, { kind: 'name' }>,
  isPrincipal: (node: TreeNode) => node is Extract<TreeNode, { name: string }>,
): Test {
  if (prefix === null) {
    if (local === '*') return isPrincipal;
    return (node, { tree }) => isPrincipal(node) && node.name === local && (!tree.xml || namespaceOf(node) === '');
  }
  return (node, { tree, namespaces }) => {
    if (!isPrincipal(node)) return false;
    // HTML has no namespaces: a colon there is part of the name.
    if (!tree.xml) return local === '*' ? node.name.startsWith(`${prefix}:`) : node.name === `${prefix}:${local}`;
    const uri = prefix === 'xml' ? XML_NAMESPACE : Object.hasOwn(namespaces, prefix) && namespaces[prefix];
    if (uri === false) throw new QueryFault(at, `the prefix "${prefix}" is not among the selector's namespaces`);
    return (local === '*' || localName(node.name) === local) && namespaceOf(node) === uri;
  };
}
