const words = (list: string): ReadonlySet<string> => new Set(list.split(' '));

export const VOID_ELEMENTS = words(
  'area base basefont br col embed frame hr img input isindex keygen link meta param source track wbr',
);

/** Their text is not markup and has no entities. */
export const RAW_TEXT_ELEMENTS = words('plaintext script style xmp');

/** Before the body starts, these go into the head. */
export const HEAD_ELEMENTS = words('base link meta script style title');

/** These stay in an open head, but do not open one. */
export const STAYS_IN_HEAD = words('noscript template object');

export const FORM_CONTROLS = words('button input select textarea');

const HEADING_ENDERS = words('fieldset form li p table');
const CELL_ENDERS = words('tbody td tfoot th tr');
const LIST_ENDERS = words('dd dl dt form ul');
const PRE_ENDERS = words('dd dl dt fieldset form li table ul');
const PARAGRAPH = words('p');

/** For each element, the start tags that end it when it is the innermost open one. Scrapy's parser has these rules. */
const ENDED_BY: ReadonlyMap<string, ReadonlySet<string>> = new Map(
  Object.entries({
    a: words('a fieldset table td th'),
    address: words('dd dl dt form li ul'),
    b: words('center p td th'),
    big: PARAGRAPH,
    caption: words('col colgroup tbody tfoot thead tr'),
    colgroup: words('colgroup tbody tfoot thead tr'),
    dd: words('dt'),
    dir: LIST_ENDERS,
    dl: words('form li'),
    dt: words('dd dl'),
    font: words('center td th'),
    form: words('form'),
    h1: HEADING_ENDERS,
    h2: HEADING_ENDERS,
    h3: HEADING_ENDERS,
    h4: HEADING_ENDERS,
    h5: HEADING_ENDERS,
    h6: HEADING_ENDERS,
    i: words('center p td th'),
    legend: words('fieldset'),
    li: words('li'),
    listing: PRE_ENDERS,
    menu: LIST_ENDERS,
    ol: words('form'),
    optgroup: words('optgroup'),
    option: words('optgroup option'),
    p: words(
      'address blockquote caption center col colgroup dd dir div dl dt fieldset form frameset h1 h2 h3 h4 h5 h6 hr ' +
        'li listing menu ol p pre table tbody td tfoot th title tr ul xmp',
    ),
    pre: PRE_ENDERS,
    s: PARAGRAPH,
    small: PARAGRAPH,
    span: words('td th'),
    strike: PARAGRAPH,
    tbody: words('tbody tfoot'),
    td: CELL_ENDERS,
    tfoot: words('tbody'),
    th: CELL_ENDERS,
    thead: words('tbody tfoot'),
    tr: words('tbody tfoot tr'),
    tt: PARAGRAPH,
    u: words('p td th'),
    ul: words('address form menu pre'),
  }),
);

const RANKS = new Map(Object.entries({ div: 1, td: 2, th: 2, tr: 3, thead: 4, tbody: 4, tfoot: 4, table: 5, head: 6 }));

const IMPLIED = words('html head body');

const RAW_TEXT_ENDS: ReadonlyMap<string, RegExp> = new Map([
  ...['style', 'title', 'textarea', 'xmp'].map((name) => [name, new RegExp(`</${name}[\\s/>]`, 'gi')] as const),
  ['script', /<\/?script[\s/>]|<!(?=--)|-->/gi],
  ['plaintext', /$/g],
]);

/** All that the parser asks about an element. */
export interface ElementRules {
  readonly isImplied: boolean;
  readonly isVoid: boolean;
  readonly isControl: boolean;
  /** The elements that its start tag ends. */
  readonly ends: ReadonlySet<string> | undefined;
  /** An end tag cannot close an element of higher rank, so a stray `</div>` does not end a table. */
  readonly rank: number;
  /** For an element whose content is text up to its own end tag: what may end that text. */
  readonly rawTextEnd: RegExp | undefined;
}

function endedWith(starter: string): ReadonlySet<string> | undefined {
  const ended = [...ENDED_BY.keys()].filter((name) => ENDED_BY.get(name)!.has(starter));
  return ended.length > 0 ? new Set(ended) : undefined;
}

const describe = (name: string): ElementRules => ({
  isImplied: IMPLIED.has(name),
  isVoid: VOID_ELEMENTS.has(name),
  isControl: FORM_CONTROLS.has(name),
  ends: endedWith(name),
  rank: RANKS.get(name) ?? 0,
  rawTextEnd: RAW_TEXT_ENDS.get(name),
});

const SPECIAL = [IMPLIED, VOID_ELEMENTS, FORM_CONTROLS, RANKS.keys(), RAW_TEXT_ENDS.keys(), ...ENDED_BY.values()];
const RULES = new Map(Array.from(new Set(SPECIAL.flatMap((names) => [...names])), (name) => [name, describe(name)]));
const ORDINARY = describe('');

export const rulesOf = (name: string): ElementRules => RULES.get(name) ?? ORDINARY;
