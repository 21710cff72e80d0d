import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { checkOptions } from '../../base/options.js';
import { encodingNamed, outputEncoding } from '../encoding/encoding.js';
import { Headers } from '../headers/headers.js';
import { Request, REQUEST_OPTIONS, type RequestOptions } from '../request.js';
import type { Response } from '../response.js';
import { addressOf } from '../url/url.js';
import { encodeForm, formEntries, toFormFields, urlEncode, type FormData, type FormField } from './form-encoding.js';
import { controlsOf, fieldsOf, findForm, findSubmitter, type ClickData, type FormChoice } from './html-form.js';

export type FormRequestOptions<Kwargs = unknown> = RequestOptions<Kwargs> & { formData?: FormData };

export type FromResponseOptions<Kwargs = unknown> = FormRequestOptions<Kwargs> &
  FormChoice & {
    /** Where to submit, in place of the form's action. */
    url?: string;
    clickData?: ClickData;
    /** Submit without clicking any button. */
    dontClick?: boolean;
  };

const FORM_OPTIONS = 'url formName formId formCss formXpath formNumber formData clickData dontClick'.split(' ');
const FROM_RESPONSE_OPTIONS = new Set([...REQUEST_OPTIONS, ...FORM_OPTIONS]);
const OPTIONS = new Set([...REQUEST_OPTIONS, 'formData']);

/** A form's submission. With `formData` it is a POST, unless `method` says otherwise. */
export class FormRequest<Kwargs = unknown> extends Request {
  constructor(url: string | URL, options?: FormRequestOptions<Kwargs>);
  constructor(url: string | URL, options: FormRequestOptions = {}) {
    checkOptions('FormRequest', options, OPTIONS);
    const { formData, ...rest } = options;
    const plain = { enctype: '', encoding: 'utf-8' };
    super(
      ...(formData === undefined
        ? ([url, rest] as const)
        : submit(url, toFormFields(formData), { method: 'POST', ...rest }, plain)),
    );
  }

  /** What a browser would submit for a form of the page, after `formData` was filled in. */
  static fromResponse<Kwargs = unknown>(response: Response, options?: FromResponseOptions<Kwargs>): FormRequest;
  static fromResponse(response: Response, options: FromResponseOptions = {}): FormRequest {
    checkOptions('FormRequest.fromResponse', options, FROM_RESPONSE_OPTIONS);
    const {
      url: given,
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
    const submitter = dontClick ? undefined : findSubmitter(controls, clickData);
    const attribute = (name: string): string => (submitter?.attribs[`form${name}`] ?? form.attribs[name] ?? '').trim();

    const accepted = form.attribs['accept-charset']
      ?.split(/[\s,]+/)
      .map(encodingNamed)
      .find(Boolean);
    const encoding = outputEncoding(accepted ?? response.encoding);
    const action = given ?? attribute('action');
    const url = action === '' ? response.url : response.urlJoin(action);
    if (action !== '' && !addressOf(url).isWeb) {
      throw new TscrapyError(
        `The form's action is ${describeValue(action)}, which is no web address. Give one as the option url.`,
      );
    }
    const method = attribute('method').toUpperCase() === 'POST' ? 'POST' : 'GET';
    const fields = fillIn(fieldsOf(controls, submitter, encoding), formData);
    return new FormRequest(
      ...submit(url, fields, { method, ...rest }, { enctype: attribute('enctype').toLowerCase(), encoding }),
    );
  }
}

/** A field that the form has keeps its place, and the others follow. */
function fillIn(fields: readonly FormField[], formData: FormData): FormField[] {
  const entries = formEntries(formData);
  const waiting = new Map(entries.map(([name]) => [name, toFormFields(entries.filter(([other]) => other === name))]));
  const filled = fields.flatMap((field) => waiting.get(field.name)?.splice(0) ?? field);
  return [...filled, ...[...waiting.values()].flat()];
}

function submit(
  url: string | URL,
  fields: readonly FormField[],
  options: RequestOptions,
  { enctype, encoding }: { enctype: string; encoding: string },
): [string | URL, RequestOptions] {
  if (options.method?.toUpperCase() === 'GET') {
    return [Object.assign(new URL(addressOf(url).href), { search: urlEncode(fields, encoding) }), options];
  }
  const { type, body } = encodeForm(fields, enctype, encoding);
  const headers = new Headers(options.headers);
  headers.setDefault('Content-Type', type);
  return [url, { ...options, headers, body }];
}
