import fc from 'fast-check';
import { Response, Selector } from 'tscrapy';
import { expect, test } from 'vitest';
import { SelectorList } from '../../../src/selectors/selector.js';
import { holds } from '../../support/properties.js';

const oneOf = (text) => fc.constantFrom(...text.split('|'));
const attributes = oneOf(
  '|| id="x"| class="x"| class="y x" id=""| n:class="x"| xmlns="urn:d"| class="é x"| class="&#120;"| CLASS="y\tx"',
);
const tag = fc.tuple(oneOf('a|b|p|A|n:a|td|table|html|head|body|title|script|svg|form'), attributes);
const soup = fc
  .array(
    fc.oneof(
      tag.map(([name, rest]) => `<${name}${rest}>`),
      tag.map(([name]) => `</${name}>`),
      oneOf('t| |é|&amp;|<!--c-->'),
    ),
    { size: 'medium' },
  )
  .map((pieces) => [pieces.join(''), 'html']);
const { element } = fc.letrec((tie) => ({
  element: fc
    .tuple(tag, fc.array(fc.oneof({ maxDepth: 3 }, oneOf('t|<!--c-->|<a/>'), tie('element')), { maxLength: 4 }))
    .map(([[name, rest], children]) => `<${name}${rest}>${children.join('')}</${name}>`),
}));
const xml = element.map((text) => [`<r xmlns:n="urn:n">${text}${text}</r>`, 'xml']);

const CSS = String.raw`a,A,*,.x,#x,a.x,p a,b > a,* *,*|a,|a,n|a,n\:a,[id=""],[id!=x],[class*=x],:not(.x),b ::text,html`;
const XPATH =
  '//a,//A,//*,.//a,.//*[2],//n:a,descendant::*[1],descendant-or-self::a[last()],//@*//a,//text()//*,//a//b';
const EDITS = {
  none: () => {},
  drop: (page) => page.css('b').drop(),
  removeNamespaces: (page) => page.removeNamespaces(),
  $: (page) => page.$('p').prepend('<a class="x">new</a>'),
  root: (page) => page.css('p').forEach(({ root }) => root.children.splice(0)),
};

function answers(page) {
  const starts = [page, ...page.xpath('//node()').slice(0, 6)];
  return starts.map((start) => [
    ...CSS.split(',').map((query) => start.css(query).getAll().join()),
    ...XPATH.split(',').map((query) => start.xpath(query).getAll().join()),
    start
      .elementsNamed(['a', 'b'])
      .map(({ startIndex }) => startIndex)
      .join(),
  ]);
}

test('a tree made on demand answers as a whole one does, before and after edits', () =>
  holds(fc.oneof(soup, xml), fc.constantFrom(...Object.keys(EDITS)), ([text, type], edit) => {
    const [listed, walked] = [0, 1].map(() => new Selector(text, { type, namespaces: { n: 'urn:n' } }));
    // Handing out the root makes every node.
    void walked.root;
    for (const page of [listed, walked]) EDITS[edit](page);
    expect(answers(listed)).toEqual(answers(walked));
  }));

const PSEUDO_CLASSES = [
  ...':first-child :last-child :only-child :nth-child(2) :nth-last-of-type(1) :root :empty :parent :checked'.split(' '),
  ...':has(a) :has(+b) :not(:has(a)) :not(:empty) :is(b+*) :is(p>*) :not(b~*) :contains(t) :lang(en)'.split(' '),
];
const FIRST_QUERIES = [
  ...[...CSS.split(','), '.é', 'a + *', 'a ~ b', ...PSEUDO_CLASSES.flatMap((name) => [`a${name}`, `.x${name}`])].map(
    (query) => (page) => page.css(query),
  ),
  ...[...XPATH.split(','), '//a/..', '//a/following::node()', '//b/preceding::node()', 'string(//p)', 'id("x")'].map(
    (query) => (page) => page.xpath(query),
  ),
];

test('a query needs no earlier one to have made the nodes that it reads', () =>
  holds(soup, ([text]) => {
    const whole = new Selector(text);
    void whole.root;
    for (const ask of FIRST_QUERIES) expect(ask(new Selector(text)).getAll()).toEqual(ask(whole).getAll());
  }));

test('the nodes that are handed out have their children, parents and siblings', () => {
  const { root } = new Selector('<p>one</p><p class="x">two <b><i>three</i></b></p>').css('.x')[0];
  expect(root.children[1].children[0].children[0].data).toBe('three');
  expect(root.prev.children[0].data).toBe('one');
  expect(root.parent.name).toBe('body');
});

test.each([
  ['utf-8', Buffer.from('\ufeff<p class="café" title="é">é&eacute;</p>')],
  ['windows-1252', Buffer.from('<p class="café" title="é">é&eacute;</p>', 'latin1')],
  ['utf-16le', Buffer.from('\ufeff<p class="café" title="é">é&eacute;</p>', 'utf16le')],
])('a page in %s is queried by its characters, not its bytes', (charset, body) => {
  const page = new Response('http://a.example/', {
    headers: { 'Content-Type': `text/html; charset=${charset}` },
    body,
  });
  expect(page.css('body > .café').getAll()).toEqual(['<p class="café" title="é">éé</p>']);
  expect(page.css('body::text').getAll()).toEqual([]);
});

test('one list can drop nodes of several documents', () => {
  const pages = [0, 1].map(() => new Selector('<a></a><b></b>'));
  SelectorList.from(pages.flatMap((page) => page.css('a'))).drop();
  expect(pages.map((page) => page.css('a, b').getAll())).toEqual([['<b></b>'], ['<b></b>']]);
});
