import type { Element } from 'domhandler';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { attributeOf, isElement } from '../selectors/html/tree.js';
import { Selector, SelectorList } from '../selectors/selector.js';
import type { Address } from './url/url.js';

/** A link that was found on a page. */
export interface Link {
  /** The absolute URL. */
  url: string;
  text: string;
  /** Whether its `rel` says `nofollow`. */
  nofollow: boolean;
}

/** @internal An element that holds a link, and where that leads. */
export interface Anchor {
  readonly element: Element;
  readonly address: Address;
}

/** A URL that may be relative, a link, or a selected link element, attribute or text. */
export type LinkTarget = string | URL | Link | Selector;

/** The URL that a target stands for, as written. Nothing for an element with no `href`. */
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
