/* global document */

const SVG_TAGS = new Set(['svg', 'polyline', 'polygon']);
const actions = new WeakMap();

/** Makes an element. Strings among the children become text, never markup. */
export function h(tag, { onclick, width, ...attributes } = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value !== undefined) element.setAttribute(name, value);
  // The page's policy forbids style attributes, but not this.
  if (width) element.style.width = width;
  if (onclick) {
    actions.set(element, onclick);
    element.addEventListener('click', () => actions.get(element)());
  }
  element.append(...nodesOf(children));
  return element;
}

const nodesOf = (children) =>
  children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (typeof child === 'object' ? child : document.createTextNode(child)));

/** Gives `parent` these children by changing only what differs, so that focus, scrolling and selections stay. */
export function patch(parent, ...children) {
  const keyOf = (node) => `${node.nodeName} ${node.getAttribute?.('data-key') ?? ''}`;
  const old = [...parent.childNodes];
  const wanted = nodesOf(children).map((fresh) => {
    const index = old.findIndex((node) => keyOf(node) === keyOf(fresh));
    return index < 0 ? fresh : update(old.splice(index, 1)[0], fresh);
  });
  for (const node of old) node.remove();
  for (const [index, node] of wanted.entries())
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
}

function update(node, fresh) {
  if (node.nodeName === '#text') return node.data === fresh.data ? node : Object.assign(node, { data: fresh.data });
  for (const { name } of [...node.attributes])
    if (!fresh.hasAttribute(name) && name !== 'open') node.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    if (name === 'style') node.style.width = fresh.style.width;
    else if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  if (actions.has(fresh)) actions.set(node, actions.get(fresh));
  patch(node, ...fresh.childNodes);
  return node;
}

export const card = (title, ...content) => h('section', { class: 'card' }, h('h2', {}, title), content);

export const nothing = (text) => h('p', { class: 'quiet' }, text);

/** Each column is `[heading, cell of a row, class]`. */
export function table(columns, rows, keyOf) {
  const cells = (row) => columns.map(([, cell, kind]) => h('td', { class: kind }, cell(row)));
  const headings = columns.map(([heading, , kind]) =>
    h('th', { scope: 'col', class: kind === 'code' ? undefined : kind }, heading),
  );
  return h(
    'table',
    {},
    h('thead', {}, h('tr', {}, headings)),
    h(
      'tbody',
      {},
      rows.map((row) => h('tr', { 'data-key': keyOf(row) }, cells(row))),
    ),
  );
}
