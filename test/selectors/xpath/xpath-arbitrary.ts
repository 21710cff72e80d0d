import fc from 'fast-check';

const of = fc.constantFrom;
const AXES = 'child descendant descendant-or-self parent ancestor ancestor-or-self following preceding self';
const call = (name, ...args) => fc.tuple(...args).map((values) => `${name}(${values.join(', ')})`);
const between = (left, operators, right) =>
  fc.tuple(left, of(...operators), right).map((parts) => `(${parts.join(' ')})`);

/** Expressions of XPath 1.0, by the type of their value. */
export const xpath = fc.letrec((tie) => {
  const some = (...kinds) => fc.oneof({ maxDepth: 4, depthIdentifier: 'xpath' }, ...kinds);
  const [nodes, number, text, truth] = ['nodes', 'number', 'text', 'truth'].map(tie);
  const any = fc.oneof(nodes, number, text, truth);
  const predicate = some(
    of('', '', '[1]', '[2]', '[last()]', '[position() > 1]', '[@class]'),
    any.map((test) => `[${test}]`),
  );
  const step = fc
    .tuple(
      of('', '', ...`${AXES} following-sibling preceding-sibling`.split(' ').map((axis) => `${axis}::`)),
      of('*', 'p', 'li', 'b', 'node()', 'text()'),
      predicate,
    )
    .map((parts) => parts.join(''));
  const path = fc
    .tuple(
      of('//', './/', '/html/body/', '//li/'),
      step,
      fc.array(fc.tuple(of('/', '//'), step), { maxLength: 1 }),
      of('', '', '', '/@class', '/..'),
    )
    .map((parts) => parts.flat(2).join(''));
  return {
    nodes: some(
      of('.', '*', 'text()', '@class', '//li', '//b'),
      path,
      path,
      between(nodes, ['|'], nodes),
      fc.tuple(nodes, predicate).map(([set, test]) => `(${set})${test}`),
    ),
    number: some(
      of('0', '1', '2', '1.5', '-3'),
      between(number, ['+', '-', '*', 'div', 'mod'], number),
      call('count', nodes),
      call('sum', nodes),
      call('string-length', text),
      ...['number', 'round', 'floor', 'ceiling'].map((name) => call(name, fc.oneof(number, text))),
    ),
    text: some(
      of('""', '"a"', '"2"', '" a b "', '"é𝄞"'),
      ...['string', 'name', 'normalize-space'].map((name) => call(name, nodes)),
      call('substring', text, number, number),
      call('translate', text, text, text),
      ...['concat', 'substring-before', 'substring-after'].map((name) => call(name, text, text)),
    ),
    truth: some(
      of('true()', 'false()'),
      between(any, ['=', '!=', '<', '>=', 'and', 'or'], any),
      call('not', any),
      call('contains', text, text),
      call('starts-with', text, text),
    ),
    any,
  };
}).any;

/** Each element has its number in `n`. */
export const PAGE =
  `<html><body><p class="a b">a <b>2</b> b<!-- c --></p><ul><li>1</li><li class="2">2.5<b> é𝄞 </b><ul><li><p>-3</p>a</li></ul></li><li></li></ul><p><b><b>a</b></b></p></body></html>`.replace(
    /<\w+/g,
    (tag, at) => `${tag} n="e${at}"`,
  );
