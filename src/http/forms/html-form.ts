import type { Element } from 'domhandler';
import { TscrapyError } from '../../base/errors/errors.js';
import { FORM_CONTROLS } from '../../selectors/html/html-rules.js';
import {
  attributeOf,
  childrenOf,
  closest,
  findElements,
  formOwners,
  isElement,
  textOf,
} from '../../selectors/html/tree.js';
import { encodingTitle } from '../encoding/encoding.js';
import type { Response } from '../response.js';
import { redact } from '../url/url.js';
import type { FormField } from './form-encoding.js';

/** Which form of a page to submit. By default it is the first. */
export interface FormChoice {
  formName?: string;
  formId?: string;
  /** Selects the form or something in it. */
  formCss?: string;
  formXpath?: string;
  /** The form's place on the page, from 0. */
  formNumber?: number;
}

/** Attributes of the submit button to click, or `nr`: its place among the submit buttons, from 0. */
export type ClickData = Readonly<Record<string, string | number>>;

const has = (element: Element, attribute: string): boolean => attributeOf(element, attribute) !== undefined;
const named = (name: string) => (element: Element) => element.name === name;

function formOf(node: Parameters<typeof closest>[0]): Element | undefined {
  const near = closest(node, (element) => element.name === 'form' || formOwners.has(element));
  return near && (formOwners.get(near) ?? near);
}

export function findForm(response: Response, choice: FormChoice): Element {
  const elements = (found: readonly { root: Parameters<typeof closest>[0] | string }[]): Element[] =>
    found.flatMap(({ root }) => (typeof root === 'string' ? [] : (formOf(root) ?? [])));
  const { formName, formId, formCss, formXpath, formNumber = 0 } = choice;
  const all = [...new Set(elements(response.css('form')))].filter((form) => !closest(form, named('template')));
  const selected = [formCss && response.css(formCss), formXpath && response.xpath(formXpath)].flatMap((list) =>
    list ? [elements(list)] : [],
  );
  const form = all.filter(
    (candidate) =>
      (formName === undefined || candidate.attribs.name === formName) &&
      (formId === undefined || candidate.attribs.id === formId) &&
      selected.every((forms) => forms.includes(candidate)),
  )[formNumber];
  if (form) return form;
  if (all.length === 0) throw new TscrapyError(`${redact(response.url)} has no form.`);
  const present = all.map(({ attribs: { name, id, action } }) => JSON.stringify({ name, id, action })).join(', ');
  throw new TscrapyError(
    `No form on ${redact(response.url)} matches ${JSON.stringify(choice)}. Its forms are ${present}.`,
  );
}

/** The enabled controls that belong to a form, wherever they are on the page. */
export function controlsOf(form: Element): Element[] {
  const belongs = (control: Element): boolean =>
    has(control, 'form') ? control.attribs.form === form.attribs.id : formOf(control) === form;
  const html = closest(form, ({ parent }) => !parent || !isElement(parent))!;
  return findElements(html, (element) => FORM_CONTROLS.has(element.name) && belongs(element) && !isDisabled(element));
}

function isDisabled(control: Element): boolean {
  const shutsOff = (child: Element): boolean => {
    const { parent } = child;
    if (!parent || !isElement(parent)) return false;
    if (parent.name === 'datalist' || parent.name === 'template') return true;
    const firstLegend = (): Element | undefined => childrenOf(parent).filter(isElement).find(named('legend'));
    return parent.name === 'fieldset' && has(parent, 'disabled') && child !== firstLegend();
  };
  return has(control, 'disabled') || closest(control, shutsOff) !== undefined;
}

function typeOf({ name, attribs }: Element): string {
  const type = attribs.type?.toLowerCase() ?? '';
  if (name === 'button') return type === 'reset' || type === 'button' ? type : 'submit';
  return name === 'input' ? type : name;
}

/** The button that `clickData` describes; without it, the first, which the Enter key clicks. */
export function findSubmitter(controls: readonly Element[], clickData?: ClickData): Element | undefined {
  const buttons = controls.filter((control) => typeOf(control) === 'submit' || typeOf(control) === 'image');
  if (!clickData) return buttons[0];
  const matches = buttons.filter((button, place) =>
    Object.entries(clickData).every(([key, value]) =>
      key === 'nr' ? place === value : attributeOf(button, key) === String(value),
    ),
  );
  if (matches.length === 1) return matches[0];
  const found = matches.length === 0 ? 'No submit button matches' : `${matches.length} submit buttons match`;
  throw new TscrapyError(`${found} the clickData ${JSON.stringify(clickData)}.`);
}

/** What a browser submits for these controls. */
export function fieldsOf(controls: readonly Element[], submitter: Element | undefined, encoding: string): FormField[] {
  const checkedRadios = controls.filter((control) => typeOf(control) === 'radio' && has(control, 'checked'));
  const lastChecked = new Map(checkedRadios.map((radio) => [radio.attribs.name, radio]));
  return controls.flatMap((control): FormField[] => {
    const { name = '', value } = control.attribs;
    const type = typeOf(control);
    if (type === 'image') {
      return control === submitter
        ? ['x', 'y'].map((axis) => ({ name: name ? `${name}.${axis}` : axis, value: '0' }))
        : [];
    }
    if (name === '' || type === 'reset' || type === 'button') return [];
    if (type === 'submit') return control === submitter ? [{ name, value: value ?? '' }] : [];
    if (type === 'checkbox') return has(control, 'checked') ? [{ name, value: value ?? 'on' }] : [];
    if (type === 'radio') return lastChecked.get(name) === control ? [{ name, value: value ?? 'on' }] : [];
    if (type === 'select') return selectedValues(control).map((value) => ({ name, value }));
    if (type === 'textarea') return [{ name, value: textOf(control).replace(/^\n/, '') }];
    if (type === 'file') return [{ name, value: '', file: true }];
    if (type === 'hidden') {
      return [{ name, value: name.toLowerCase() === '_charset_' ? encodingTitle(encoding) : (value ?? '') }];
    }
    return [{ name, value: sanitized(control, (value ?? '').replace(/[\r\n]/g, '')) }];
  });
}

/** What a browser makes of an input's value before it shows it. */
function sanitized(input: Element, value: string): string {
  const type = typeOf(input);
  const isNumber = /^-?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i.test(value);
  if (type === 'email' || type === 'url') return value.trim();
  if (type === 'color') return /^#[\da-f]{6}$/i.test(value) ? value.toLowerCase() : '#000000';
  if (type === 'number') return isNumber ? value : '';
  if (type !== 'range' || isNumber) return value;
  const { min = '0', max = '100' } = input.attribs;
  return String(Math.round((Number(min) + Number(max)) / 2));
}

function selectedValues(select: Element): string[] {
  const enabled = (option: Element): boolean =>
    !closest(option, (at) => at.name.startsWith('opt') && has(at, 'disabled'));
  const options = findElements(select, named('option'));
  const marked = options.filter((option) => has(option, 'selected'));
  const fallback = Number(select.attribs.size) > 1 ? undefined : options.find(enabled);
  const chosen = has(select, 'multiple')
    ? marked
    : [marked.at(-1) ?? fallback].filter((option) => option !== undefined);
  return chosen.filter(enabled).map(
    (option) =>
      option.attribs.value ??
      textOf(option)
        .replace(/[ \t\n\f]+/g, ' ')
        .replace(/^ | $/g, ''),
  );
}
