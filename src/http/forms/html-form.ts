// Finds a form on a page, and works out which fields a browser would submit for it, by the rules of HTML5.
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
  type TreeNode,
} from '../../selectors/html/tree.js';
import { encodingDisplayName } from '../encoding/encoding.js';
import type { Response } from '../response.js';
import { redact } from '../url/url.js';
import type { FormField } from './form-encoding.js';

/**
 * Selects the form of a page to submit. The form must meet every condition that is given. The default is the page's
 * first form.
 */
export interface FormChoice {
  /** The form's `name` attribute. */
  formName?: string;
  /** The form's `id` attribute. */
  formId?: string;
  /** A CSS query that selects the form or something in it. */
  formCss?: string;
  /** An XPath query that selects the form or something in it. */
  formXpath?: string;
  /** The index, from 0, among the forms that meet the other conditions. */
  formNumber?: number;
}

/** Selects a submit button by the values of its attributes, or by `nr`: its index among the submit buttons, from 0. */
export type ClickData = Readonly<Record<string, string | number>>;

const hasAttribute = (element: Element, attribute: string): boolean => attributeOf(element, attribute) !== undefined;
const isNamed = (name: string) => (element: Element) => element.name === name;

/** Returns the form that a node is in, or that the parser has associated it with in spite of broken markup. */
function formOf(node: TreeNode): Element | undefined {
  const nearest = closest(node, (element) => element.name === 'form' || formOwners.has(element));
  return nearest && (formOwners.get(nearest) ?? nearest);
}

/** Returns the form of each selected node that is in one. */
function formsOf(selectors: readonly { root: TreeNode | string }[]): Element[] {
  return selectors.flatMap(({ root }) => (typeof root === 'string' ? [] : (formOf(root) ?? [])));
}

/** Returns the form that `choice` selects. If there is none, it throws an error that lists the page's forms. */
export function findForm(response: Response, choice: FormChoice): Element {
  const { formName, formId, formCss, formXpath, formNumber = 0 } = choice;
  const allForms = [...new Set(formsOf(response.css('form')))].filter((form) => !closest(form, isNamed('template')));
  const cssForms = formCss ? formsOf(response.css(formCss)) : allForms;
  const xpathForms = formXpath ? formsOf(response.xpath(formXpath)) : allForms;
  const matchingForms = allForms.filter(
    (candidate) =>
      (formName === undefined || candidate.attribs.name === formName) &&
      (formId === undefined || candidate.attribs.id === formId) &&
      cssForms.includes(candidate) &&
      xpathForms.includes(candidate),
  );
  const form = matchingForms[formNumber];
  if (form) return form;
  if (allForms.length === 0) throw new TscrapyError(`${redact(response.url)} has no form.`);
  const present = allForms.map(({ attribs: { name, id, action } }) => JSON.stringify({ name, id, action })).join(', ');
  throw new TscrapyError(
    `No form on ${redact(response.url)} matches ${JSON.stringify(choice)}. Its forms are ${present}.`,
  );
}

/** Returns the enabled controls that belong to a form. A control's `form` attribute lets it be anywhere on the page. */
export function controlsOf(form: Element): Element[] {
  const belongs = (control: Element): boolean =>
    hasAttribute(control, 'form') ? control.attribs.form === form.attribs.id : formOf(control) === form;
  const root = closest(form, ({ parent }) => !parent || !isElement(parent))!;
  return findElements(root, (element) => FORM_CONTROLS.has(element.name) && belongs(element) && !isDisabled(element));
}

/** Whether the control is disabled, or is inside a `datalist`, a `template` or a disabled `fieldset`. */
function isDisabled(control: Element): boolean {
  const isDisabledByParent = (child: Element): boolean => {
    const { parent } = child;
    if (!parent || !isElement(parent)) return false;
    if (parent.name === 'datalist' || parent.name === 'template') return true;
    // A disabled fieldset does not disable the controls in its first legend.
    const firstLegend = (): Element | undefined => childrenOf(parent).filter(isElement).find(isNamed('legend'));
    return parent.name === 'fieldset' && hasAttribute(parent, 'disabled') && child !== firstLegend();
  };
  return hasAttribute(control, 'disabled') || closest(control, isDisabledByParent) !== undefined;
}

/** Returns the `type` of an input or button, and the tag name of any other control. */
function controlTypeOf({ name, attribs }: Element): string {
  const type = attribs.type?.toLowerCase() ?? '';
  if (name === 'button') return type === 'reset' || type === 'button' ? type : 'submit';
  return name === 'input' ? type : name;
}

/**
 * Returns the submit button that `clickData` selects. The default is the first, which the Enter key would click. Throws
 * unless a given `clickData` matches exactly one button.
 */
export function findSubmitter(controls: readonly Element[], clickData?: ClickData): Element | undefined {
  const buttons = controls.filter(
    (control) => controlTypeOf(control) === 'submit' || controlTypeOf(control) === 'image',
  );
  if (!clickData) return buttons[0];
  const matches = buttons.filter((button, index) =>
    Object.entries(clickData).every(([key, value]) =>
      key === 'nr' ? index === value : attributeOf(button, key) === String(value),
    ),
  );
  if (matches.length === 1) return matches[0];
  const found = matches.length === 0 ? 'No submit button matches' : `${matches.length} submit buttons match`;
  throw new TscrapyError(`${found} the clickData ${JSON.stringify(clickData)}.`);
}

/** Returns the fields that a browser submits for these controls when `submitter` is clicked. */
export function fieldsOf(controls: readonly Element[], submitter: Element | undefined, encoding: string): FormField[] {
  const checkedRadios = controls.filter(
    (control) => controlTypeOf(control) === 'radio' && hasAttribute(control, 'checked'),
  );
  const lastChecked = new Map(checkedRadios.map((radio) => [radio.attribs.name, radio]));
  return controls.flatMap((control): FormField[] => {
    const { name = '', value } = control.attribs;
    const type = controlTypeOf(control);
    if (type === 'image') {
      // An image button submits the coordinates of the click.
      if (control !== submitter) return [];
      return ['x', 'y'].map((axis) => ({ name: name ? `${name}.${axis}` : axis, value: '0' }));
    }
    if (name === '' || type === 'reset' || type === 'button') return [];
    if (type === 'submit') return control === submitter ? [{ name, value: value ?? '' }] : [];
    if (type === 'checkbox') return hasAttribute(control, 'checked') ? [{ name, value: value ?? 'on' }] : [];
    if (type === 'radio') return lastChecked.get(name) === control ? [{ name, value: value ?? 'on' }] : [];
    if (type === 'select') return selectedValues(control).map((value) => ({ name, value }));
    if (type === 'textarea') return [{ name, value: textOf(control).replace(/^\n/, '') }];
    if (type === 'file') return [{ name, value: '', isFile: true }];
    if (type === 'hidden') {
      return [{ name, value: name.toLowerCase() === '_charset_' ? encodingDisplayName(encoding) : (value ?? '') }];
    }
    return [{ name, value: sanitizeValue(control, (value ?? '').replace(/[\r\n]/g, '')) }];
  });
}

/** Applies HTML5's value sanitization, by which a browser corrects an input's value to fit its type. */
function sanitizeValue(input: Element, value: string): string {
  const type = controlTypeOf(input);
  const isNumber = /^-?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i.test(value);
  if (type === 'email' || type === 'url') return value.trim();
  if (type === 'color') return /^#[\da-f]{6}$/i.test(value) ? value.toLowerCase() : '#000000';
  if (type === 'number') return isNumber ? value : '';
  if (type !== 'range' || isNumber) return value;
  // A range without a valid value defaults to its midpoint.
  const { min = '0', max = '100' } = input.attribs;
  return String(Math.round((Number(min) + Number(max)) / 2));
}

/** Returns the values that a `select` submits. */
function selectedValues(select: Element): string[] {
  const options = findElements(select, isNamed('option'));
  const selected = options.filter((option) => hasAttribute(option, 'selected'));
  if (hasAttribute(select, 'multiple')) return selected.filter(isOptionEnabled).map(optionValueOf);

  // A drop-down list selects its first enabled option by default. A list box, which shows several rows, selects none.
  const isListBox = Number(select.attribs.size) > 1;
  const defaultOption = isListBox ? undefined : options.find(isOptionEnabled);
  const option = selected.at(-1) ?? defaultOption;
  return option && isOptionEnabled(option) ? [optionValueOf(option)] : [];
}

/** Whether neither the `option` nor its `optgroup` is disabled. */
function isOptionEnabled(option: Element): boolean {
  return !closest(option, (element) => element.name.startsWith('opt') && hasAttribute(element, 'disabled'));
}

function optionValueOf(option: Element): string {
  if (option.attribs.value !== undefined) return option.attribs.value;
  const collapsed = textOf(option).replace(/[ \t\n\f]+/g, ' ');
  return collapsed.replace(/^ | $/g, '');
}
