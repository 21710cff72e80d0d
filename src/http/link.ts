import type { Element } from 'domhandler';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { attributeOf, isElement } from '../selectors/html/tree.js';
import { Selector, SelectorList } from '../selectors/selector.js';
import type { Address } from './url/url.js';

/** A link that was found on a page. */
export interface Link {
  /** The absolute URL. */
  url: string;
  /** The text of the link's element. */
  text: string;
  /** Whether the link's `rel` attribute contains `nofollow`. */
  nofollow: boolean;
}

/** @internal A link element, and the absolute URL that it points to. */
export interface Anchor {
  readonly element: Element;
  readonly address: Address;
}

/** Anything that can be followed: a URL that may be relative, a `Link`, or a selected element, attribute or text. */
export type LinkTarget = string | URL | Link | Selector;

/** Returns the URL of a target as it is written. Returns `undefined` for an empty list or an element without `href`. */
export function referenceOf(target: LinkTarget | SelectorList): string | undefined {
  if (typeof target === 'string') return target;
  if (target instanceof URL) return target.href;
  if (target instanceof SelectorList) return target[0] && referenceOf(target[0]);
  if (target instanceof Selector) {
    const { node } = target;
    return typeof node !== 'string' && isElement(node) ? attributeOf(node, 'href') : target.get();
  }
  if (typeof target?.url === 'string') return target.url;
  const hint = target === null || target === undefined ? ' Did the query match nothing?' : '';
  throw new TscrapyError(`Cannot follow ${describeValue(target)}: it is not a URL, a link or a selector.${hint}`);
}
