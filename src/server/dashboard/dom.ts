// The dashboard's small substitute for a UI framework. Each view builds a fresh tree of elements with `h`, and `patch`
// then changes the page to match that tree. Text is never parsed as HTML, so scraped content cannot inject markup.
import type { StatusView } from '../api/response-types.js';

/** What an element can contain. Lists are flattened, and `false`, `null`, `undefined` and `''` are left out. */
export type Content = Node | string | number | false | null | undefined | readonly Content[];

/** One screen of the dashboard. */
export interface View {
  readonly title: string;
  /** Fetches the view's data and returns its content. This is called every second. */
  render(status: StatusView): Promise<Content>;
}

/** A column of `table`. */
export interface TableColumn<Row> {
  readonly heading: string;
  readonly cell: (row: Row) => Content;
  readonly className?: string;
}

type ClickHandler = () => unknown;

interface ElementProperties {
  readonly onclick?: ClickHandler;
  /** The element's CSS width. */
  readonly width?: string;
  /** Tells `patch` which element of the page corresponds to this element. */
  readonly 'data-key'?: string;
  readonly [name: string]: string | number | ClickHandler | undefined;
}

const SVG_TAGS = new Set(['svg', 'polyline', 'polygon']);
/** An element's listener looks its handler up here, so that `patch` can replace the handler. */
const clickHandlers = new WeakMap<Element, ClickHandler>();

/** Creates an element. Strings among the children become text, never markup. */
export function h(
  tag: string,
  { onclick, width, ...attributes }: ElementProperties,
  ...children: Content[]
): HTMLElement | SVGElement {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, String(value));
  }
  // The Content Security Policy forbids a `style` attribute, but allows the `style` property.
  if (width) element.style.width = width;
  if (onclick) {
    clickHandlers.set(element, onclick);
    element.addEventListener('click', () => clickHandlers.get(element)?.());
  }
  element.append(...toNodes(children));
  return element;
}

function toNodes(content: Content): Node[] {
  if (content instanceof Node) return [content];
  if (!content && content !== 0) return [];
  if (typeof content === 'object') return content.flatMap(toNodes);
  return [document.createTextNode(String(content))];
}

/**
 * Gives `parent` these children, and changes only what differs, so that the focus, scroll positions and selections
 * stay. An existing child is reused for the first new child with the same tag and `data-key`.
 */
export function patch(parent: Node, ...children: Content[]): void {
  const unusedNodes = [...parent.childNodes];
  const wantedNodes = toNodes(children).map((fresh) => {
    const existing = unusedNodes.find((node) => matchKey(node) === matchKey(fresh));
    if (!existing) return fresh;
    unusedNodes.splice(unusedNodes.indexOf(existing), 1);
    updateNode(existing, fresh);
    return existing;
  });
  for (const node of unusedNodes) node.remove();
  for (const [index, node] of wantedNodes.entries()) {
    const current = parent.childNodes[index] ?? null;
    if (current !== node) parent.insertBefore(node, current);
  }
}

function matchKey(node: Node): string {
  const dataKey = node instanceof Element ? node.getAttribute('data-key') : null;
  return `${node.nodeName} ${dataKey ?? ''}`;
}

/** Makes `node` look like `fresh`, which is a node of the same kind. */
function updateNode(node: Node, fresh: Node): void {
  if (node instanceof Element) updateElement(node as HTMLElement, fresh as HTMLElement);
  else if (node.nodeValue !== fresh.nodeValue) node.nodeValue = fresh.nodeValue;
}

function updateElement(element: HTMLElement, fresh: HTMLElement): void {
  for (const { name } of [...element.attributes]) {
    // The browser sets `open` when the user expands a <details> element, which must stay expanded.
    if (!fresh.hasAttribute(name) && name !== 'open') element.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (name === 'style') element.style.width = fresh.style.width;
    else if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  const handler = clickHandlers.get(fresh);
  if (handler) clickHandlers.set(element, handler);
  patch(element, ...fresh.childNodes);
}

/** Returns the element of index.html that matches `selector`. */
export function findElement<Found extends HTMLElement = HTMLElement>(selector: string): Found {
  const element = document.querySelector<Found>(selector);
  if (!element) throw new Error(`The page has no ${selector}.`);
  return element;
}

/** Returns a box with a heading. */
export function card(title: Content, ...content: Content[]): HTMLElement | SVGElement {
  return h('section', { class: 'card' }, h('h2', {}, title), content);
}

/** Returns a paragraph in the muted colour. */
export function note(text: string): Content {
  return h('p', { class: 'quiet' }, text);
}

/** Returns inline text in the muted colour. */
export function muted(text: string): Content {
  return h('span', { class: 'quiet' }, text);
}

/** Returns a table of `rows`. `getKey` identifies a row from one refresh to the next. */
export function table<Row>(
  columns: readonly TableColumn<Row>[],
  rows: readonly Row[],
  getKey: (row: Row) => string,
): Content {
  const headings = columns.map(({ heading, className }) =>
    // The monospaced font of `code` is for the cells only.
    h('th', { scope: 'col', class: className === 'code' ? undefined : className }, heading),
  );
  const bodyRows = rows.map((row) => {
    const cells = columns.map(({ cell, className }) => h('td', { class: className }, cell(row)));
    return h('tr', { 'data-key': getKey(row) }, cells);
  });
  return h('table', {}, h('thead', {}, h('tr', {}, headings)), h('tbody', {}, bodyRows));
}
