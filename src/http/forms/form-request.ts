import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { checkOptions } from '../../base/options.js';
import { encodingNamed, outputEncoding } from '../encoding/encoding.js';
import { Headers } from '../headers/headers.js';
import { Request, REQUEST_OPTIONS, type RequestOptions } from '../request.js';
import type { Response } from '../response.js';
import { addressOf } from '../url/url.js';
import { encodeForm, formEntries, toFormFields, urlEncode, type FormData, type FormField } from './form-encoding.js';
import { controlsOf, fieldsOf, findForm, findSubmitter, type ClickData, type FormChoice } from './html-form.js';

/** The options of the `FormRequest` constructor: those of a request, and the fields to submit. */
export type FormRequestOptions<Kwargs = unknown> = RequestOptions<Kwargs> & { formData?: FormData };

/** The options of `FormRequest.fromResponse`. */
export type FromResponseOptions<Kwargs = unknown> = FormRequestOptions<Kwargs> &
  FormChoice & {
    /** The URL to submit to, instead of the form's action. */
    url?: string;
    /** Selects the submit button to click. By default it is the first. */
    clickData?: ClickData;
    /** Submit without clicking any button. */
    dontClick?: boolean;
  };

const FORM_OPTIONS = 'url formName formId formCss formXpath formNumber formData clickData dontClick'.split(' ');
const FROM_RESPONSE_OPTIONS = new Set([...REQUEST_OPTIONS, ...FORM_OPTIONS]);
const CONSTRUCTOR_OPTIONS = new Set([...REQUEST_OPTIONS, 'formData']);
const DEFAULT_FORM_ENCODING = { enctype: '', encoding: 'utf-8' };

/**
 * A request that submits a form. With `formData` it is a POST, unless `method` says otherwise.
 *
 * @example
 * yield FormRequest.fromResponse(response, { formData: { user: 'ann' }, callback: this.afterLogin });
 */
export class FormRequest<Kwargs = unknown> extends Request {
  constructor(url: string | URL, options?: FormRequestOptions<Kwargs>);
  constructor(url: string | URL, options: FormRequestOptions = {}) {
    checkOptions('FormRequest', options, CONSTRUCTOR_OPTIONS);
    const { formData, ...rest } = options;
    const [requestUrl, requestOptions] =
      formData === undefined
        ? ([url, rest] as const)
        : toRequestArguments(url, toFormFields(formData), { method: 'POST', ...rest }, DEFAULT_FORM_ENCODING);
    super(requestUrl, requestOptions);
  }

  /** Returns the request that a browser would send for a form of the page, after `formData` has been filled in. */
  static fromResponse<Kwargs = unknown>(response: Response, options?: FromResponseOptions<Kwargs>): FormRequest;
  static fromResponse(response: Response, options: FromResponseOptions = {}): FormRequest {
    checkOptions('FormRequest.fromResponse', options, FROM_RESPONSE_OPTIONS);
    const {
      url: givenUrl,
      formName,
      formId,
      formCss,
      formXpath,
      formNumber,
      formData = {},
      clickData,
      dontClick,
      ...rest
    } = options;
    const form = findForm(response, { formName, formId, formCss, formXpath, formNumber });
    const controls = controlsOf(form);
    // The submitter is the button that is clicked. No other button's name and value are sent.
    const submitter = dontClick ? undefined : findSubmitter(controls, clickData);
    // A submit button's `formaction`, `formmethod` and `formenctype` override the form's own attributes.
    const attribute = (name: string): string => (submitter?.attribs[`form${name}`] ?? form.attribs[name] ?? '').trim();

    const acceptedEncoding = form.attribs['accept-charset']
      ?.split(/[\s,]+/)
      .map(encodingNamed)
      .find(Boolean);
    const encoding = outputEncoding(acceptedEncoding ?? response.encoding);
    const action = givenUrl ?? attribute('action');
    const url = action === '' ? response.url : response.urlJoin(action);
    if (action !== '' && !addressOf(url).isWeb) {
      throw new TscrapyError(
        `The form's action is ${describeValue(action)}, which is no web address. Give one as the option url.`,
      );
    }
    const method = attribute('method').toUpperCase() === 'POST' ? 'POST' : 'GET';
    const fields = fillIn(fieldsOf(controls, submitter, encoding), formData);
    const enctype = attribute('enctype').toLowerCase();
    return new FormRequest(...toRequestArguments(url, fields, { method, ...rest }, { enctype, encoding }));
  }
}

/** Applies `formData` to a form's fields. A field that the form has keeps its position, and new fields follow. */
function fillIn(fields: readonly FormField[], formData: FormData): FormField[] {
  const entries = formEntries(formData);
  const fieldsNamed = (name: string): FormField[] => toFormFields(entries.filter(([other]) => other === name));
  const unplacedByName = new Map(entries.map(([name]) => [name, fieldsNamed(name)]));
  // The first field of a name is replaced by all the given values. That empties the list of values, so any later fields
  // of that name are dropped.
  const filled = fields.flatMap((field) => unplacedByName.get(field.name)?.splice(0) ?? field);
  return [...filled, ...[...unplacedByName.values()].flat()];
}

/**
 * Returns the URL and options of a request that submits `fields`: in the query for a GET, and otherwise in the body.
 */
function toRequestArguments(
  url: string | URL,
  fields: readonly FormField[],
  options: RequestOptions,
  { enctype, encoding }: { enctype: string; encoding: string },
): [string | URL, RequestOptions] {
  if (options.method?.toUpperCase() === 'GET') {
    const target = new URL(addressOf(url).href);
    target.search = urlEncode(fields, encoding);
    return [target, options];
  }
  const { type, body } = encodeForm(fields, enctype, encoding);
  const headers = new Headers(options.headers);
  headers.setDefault('Content-Type', type);
  return [url, { ...options, headers, body }];
}
