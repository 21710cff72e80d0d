import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { checkOptions } from '../../base/options.js';
import { encodingNamed, outputEncoding } from '../encoding/encoding.js';
import { Headers } from '../headers/headers.js';
import { pageReferrerPolicy } from '../item-page.js';
import { Request, REQUEST_OPTIONS, type RequestChanges, type RequestOptions } from '../request.js';
import type { Response } from '../response.js';
import { addressOf } from '../url/url.js';
import {
  encodeForm,
  formEntries,
  isMultipart,
  multipartType,
  toFormFields,
  urlEncode,
  type FormData,
  type FormField,
} from './form-encoding.js';
import { addFormOrigin, updateFormOrigin } from './form-origin.js';
import { controlsOf, fieldsOf, findForm, findSubmitter, type ClickData, type FormChoice } from './html-form.js';
import { deferBody, readFiles, UnreadForm, unreadFormOf } from './unread-files.js';

const ENCTYPES = ['application/x-www-form-urlencoded', 'multipart/form-data', 'text/plain'] as const;

/** The options of the `FormRequest` constructor: those of a request, and the fields to submit. */
export type FormRequestOptions<Kwargs = unknown> = RequestOptions<Kwargs> & {
  formData?: FormData;
  /**
   * How the fields are encoded in the body. For `fromResponse` the default is the form's own. Otherwise it is
   * `multipart/form-data` if a value is a file, and URL encoding if none is.
   */
  enctype?: (typeof ENCTYPES)[number];
};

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

const FORM_OPTIONS = 'url formName formId formCss formXpath formNumber formData enctype clickData dontClick'.split(' ');
const FROM_RESPONSE_OPTIONS = new Set([...REQUEST_OPTIONS, ...FORM_OPTIONS]);
const CONSTRUCTOR_OPTIONS = new Set([...REQUEST_OPTIONS, 'formData', 'enctype']);

/** The arguments of the request that submits a form. With `unreadForm`, `options` has no body. */
interface Submission {
  readonly url: string | URL;
  readonly options: RequestOptions;
  readonly unreadForm?: UnreadForm;
}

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
    const submission = submissionOf(url, options);
    super(submission.url, submission.options);
    addFormOrigin(this);
    if (submission.unreadForm) deferBody(this, submission.unreadForm);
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
      enctype: givenEnctype,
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
    const enctype = checkEnctype(givenEnctype) ?? attribute('enctype').toLowerCase();
    const submission = toSubmission(url, fields, { method, ...rest }, { enctype, encoding });
    const request = new FormRequest(submission.url, submission.options);
    updateFormOrigin(
      request,
      { origin: response.address.origin, policy: pageReferrerPolicy(response) },
      'scrapy-default',
    );
    if (submission.unreadForm) deferBody(request, submission.unreadForm);
    return request;
  }

  /**
   * Reads the form's files into `body`, which cannot be used before. The crawler does this when it is given the request,
   * so only code that needs the body or the fingerprint sooner must call it.
   */
  async readFiles(): Promise<this> {
    await readFiles(this);
    return this;
  }

  /** Returns a copy with some fields changed. It has the form's files too, unless `body` is among the changes. */
  override replace(changes: RequestChanges = {}): Request {
    const unreadForm = 'body' in changes ? undefined : unreadFormOf(this);
    if (!unreadForm) return super.replace(changes);
    const copy = super.replace({ ...changes, body: null });
    deferBody(copy, unreadForm);
    return copy;
  }
}

/** Returns the submission that the constructor's arguments describe. */
function submissionOf(url: string | URL, { formData, enctype, ...options }: FormRequestOptions): Submission {
  if (formData === undefined) return { url, options };
  const fields = toFormFields(formData);
  const defaultEnctype = hasFiles(fields) ? 'multipart/form-data' : '';
  const format = { enctype: checkEnctype(enctype) ?? defaultEnctype, encoding: 'utf-8' };
  return toSubmission(url, fields, { method: 'POST', ...options }, format);
}

function checkEnctype(enctype: FormRequestOptions['enctype']): string | undefined {
  if (enctype === undefined || ENCTYPES.includes(enctype)) return enctype;
  throw new TscrapyError(`A form's enctype must be one of ${ENCTYPES.join(', ')}, not ${describeValue(enctype)}.`);
}

const hasFiles = (fields: readonly FormField[]): boolean => fields.some(({ file }) => file !== undefined);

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

/** Returns the submission of `fields`: in the query for a GET, and otherwise in the body. */
function toSubmission(
  url: string | URL,
  fields: readonly FormField[],
  options: RequestOptions,
  { enctype, encoding }: { enctype: string; encoding: string },
): Submission {
  if (options.method?.toUpperCase() === 'GET') {
    const target = new URL(addressOf(url).href);
    target.search = urlEncode(fields, encoding);
    return { url: target, options };
  }
  const headers = new Headers(options.headers);
  // A server could not read the body if it were not told the boundary.
  if (isMultipart(enctype) && isMultipart(headers.get('Content-Type') ?? '')) headers.delete('Content-Type');
  if (isMultipart(enctype) && hasFiles(fields)) {
    headers.setDefault('Content-Type', multipartType());
    return { url, options: { ...options, headers, body: null }, unreadForm: new UnreadForm(fields, encoding) };
  }
  const { type, body } = encodeForm(fields, enctype, encoding);
  headers.setDefault('Content-Type', type);
  return { url, options: { ...options, headers, body } };
}
