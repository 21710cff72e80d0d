// The tables that tell the HTML parser how each element nests and ends.

const nameSet = (list: string): ReadonlySet<string> => new Set(list.split(' '));

/** Elements that have no content and no end tag. */
export const VOID_ELEMENTS = nameSet(
  'area base basefont br col embed frame hr img input isindex keygen link meta param source track wbr',
);

/** Elements whose content is plain text, with neither markup nor entities. */
export const RAW_TEXT_ELEMENTS = nameSet('plaintext script style xmp');

/** Elements that go into the head if the body has not started yet. */
export const HEAD_ELEMENTS = nameSet('base link meta script style title');

/** Elements that stay in a head that is open, but do not open one. */
export const STAYS_IN_HEAD = nameSet('noscript template object');

/** Elements that belong to a form. */
export const FORM_CONTROLS = nameSet('button input select textarea');

const HEADING_CLOSERS = nameSet('fieldset form li p table');
const CELL_CLOSERS = nameSet('tbody td tfoot th tr');
const LIST_CLOSERS = nameSet('dd dl dt form ul');
const PRE_CLOSERS = nameSet('dd dl dt fieldset form li table ul');
const PARAGRAPH = nameSet('p');

/** For each element, the start tags that close it when it is the innermost open element, as in Scrapy's parser. */
const CLOSED_BY: ReadonlyMap<string, ReadonlySet<string>> = new Map(
  Object.entries({
    a: nameSet('a fieldset table td th'),
    address: nameSet('dd dl dt form li ul'),
    b: nameSet('center p td th'),
    big: PARAGRAPH,
    caption: nameSet('col colgroup tbody tfoot thead tr'),
    colgroup: nameSet('colgroup tbody tfoot thead tr'),
    dd: nameSet('dt'),
    dir: LIST_CLOSERS,
    dl: nameSet('form li'),
    dt: nameSet('dd dl'),
    font: nameSet('center td th'),
    form: nameSet('form'),
    h1: HEADING_CLOSERS,
    h2: HEADING_CLOSERS,
    h3: HEADING_CLOSERS,
    h4: HEADING_CLOSERS,
    h5: HEADING_CLOSERS,
    h6: HEADING_CLOSERS,
    i: nameSet('center p td th'),
    legend: nameSet('fieldset'),
    li: nameSet('li'),
    listing: PRE_CLOSERS,
    menu: LIST_CLOSERS,
    ol: nameSet('form'),
    optgroup: nameSet('optgroup'),
    option: nameSet('optgroup option'),
    p: nameSet(
      'address blockquote caption center col colgroup dd dir div dl dt fieldset form frameset h1 h2 h3 h4 h5 h6 hr ' +
        'li listing menu ol p pre table tbody td tfoot th title tr ul xmp',
    ),
    pre: PRE_CLOSERS,
    s: PARAGRAPH,
    small: PARAGRAPH,
    span: nameSet('td th'),
    strike: PARAGRAPH,
    tbody: nameSet('tbody tfoot'),
    td: CELL_CLOSERS,
    tfoot: nameSet('tbody'),
    th: CELL_CLOSERS,
    thead: nameSet('tbody tfoot'),
    tr: nameSet('tbody tfoot tr'),
    tt: PARAGRAPH,
    u: nameSet('p td th'),
    ul: nameSet('address form menu pre'),
  }),
);

/** See `ElementRules.rank`. Every other element has rank 0. */
const RANKS = new Map(Object.entries({ div: 1, td: 2, th: 2, tr: 3, thead: 4, tbody: 4, tfoot: 4, table: 5, head: 6 }));

const IMPLIED_ELEMENTS = nameSet('html head body');

const RAW_TEXT_ENDS: ReadonlyMap<string, RegExp> = new Map([
  ...['style', 'title', 'textarea', 'xmp'].map((name) => [name, new RegExp(`</${name}[\\s/>]`, 'gi')] as const),
  // The tokenizer also tracks comments and nested `<script>` tags inside a script.
  ['script', /<\/?script[\s/>]|<!(?=--)|-->/gi],
  // Nothing but the end of the page ends `<plaintext>`.
  ['plaintext', /$/g],
]);

/** Everything that the parser needs to know about the elements of one name. */
export interface ElementRules {
  /** True for `html`, `head` and `body`, which the parser adds if the page omits their tags. */
  readonly isImplied: boolean;
  readonly isVoid: boolean;
  readonly isFormControl: boolean;
  /** The names of the open elements that this element's start tag closes. */
  readonly closes: ReadonlySet<string> | undefined;
  /**
   * An end tag is ignored if it would also close an open element of higher rank, so an unmatched `</div>` inside a
   * table does not end the table.
   */
  readonly rank: number;
  /** Set if the element's content is text up to its own end tag. The pattern finds the possible ends of that text. */
  readonly rawTextEnd: RegExp | undefined;
}

function elementsClosedBy(startTag: string): ReadonlySet<string> | undefined {
  const closed = [...CLOSED_BY.keys()].filter((name) => CLOSED_BY.get(name)!.has(startTag));
  return closed.length > 0 ? new Set(closed) : undefined;
}

const computeRules = (name: string): ElementRules => ({
  isImplied: IMPLIED_ELEMENTS.has(name),
  isVoid: VOID_ELEMENTS.has(name),
  isFormControl: FORM_CONTROLS.has(name),
  closes: elementsClosedBy(name),
  rank: RANKS.get(name) ?? 0,
  rawTextEnd: RAW_TEXT_ENDS.get(name),
});

const SPECIAL_NAME_LISTS = [
  IMPLIED_ELEMENTS,
  VOID_ELEMENTS,
  FORM_CONTROLS,
  RANKS.keys(),
  RAW_TEXT_ENDS.keys(),
  ...CLOSED_BY.values(),
];
const RULES = new Map(
  Array.from(new Set(SPECIAL_NAME_LISTS.flatMap((names) => [...names])), (name) => [name, computeRules(name)]),
);
const DEFAULT_RULES = computeRules('');

/** Returns the parsing rules for a lower-case element name. */
export const rulesOf = (name: string): ElementRules => RULES.get(name) ?? DEFAULT_RULES;
