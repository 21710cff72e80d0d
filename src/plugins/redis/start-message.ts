import { describeValue, TscrapyError } from '../../base/errors/errors.js';
import { parseJsonObject } from '../../base/json-object.js';
import type { FormData } from '../../http/forms/form-encoding.js';
import { FormRequest } from '../../http/forms/form-request.js';
import type { RequestMeta } from '../../http/meta.js';
import { Request } from '../../http/request.js';

/**
 * Returns the request for a message from a spider's start URL key. The message is a URL, or a JSON object with `url`,
 * `method` and `meta`, whose other fields are sent as a form. An error's text is a clause, such as "it is not an http
 * or https URL", which the caller puts after a quote of the message.
 */
export function requestFromMessage(message: string): Request {
  const text = message.trim();
  const looksLikeJson = text.startsWith('{') || text.startsWith('[');
  const { url, method = 'GET', meta, ...formData } = looksLikeJson ? parseJsonObject(text) : { url: text };
  if (typeof url !== 'string') throw new TscrapyError(`its "url" is ${describeValue(url)}`);
  // A message bypasses the duplicate filter, so that pushing a URL again fetches it again.
  const options = { method: method as string, meta: (meta ?? undefined) as RequestMeta, dontFilter: true };
  const request =
    Object.keys(formData).length > 0
      ? new FormRequest(url, { ...options, formData: formData as FormData })
      : new Request(url, options);
  if (!Number.isFinite(request.meta.depth ?? 0)) throw new TscrapyError('the depth in its "meta" is not a number');
  // Whoever can push a message must not be able to read or write a worker's files.
  if (!request.address.isWeb) throw new TscrapyError('it is not an http or https URL');
  if ('downloadFile' in request.meta) throw new TscrapyError('its "meta" names a downloadFile');
  return request;
}
