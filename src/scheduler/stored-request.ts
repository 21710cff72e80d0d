import { memberNames, type SpiderLike } from '../api/spider.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { fromStored, toStored, Unstorable } from '../base/storage/stored-value.js';
import { Request, type RequestOptions } from '../http/request.js';

const FORMAT_VERSION = 1;
/** The fields that every request has, read from one with the shortest valid URL. */
const STANDARD_FIELDS = new Set(Object.keys(new Request('data:,')));

/**
 * A request as plain JSON data. `v` is the version of the format. `meta` is always present, and any other optional
 * field is left out if it has its default.
 */
export type StoredRequest = { v: number; url: string } & Record<string, unknown>;

/**
 * Turns a request into JSON data. Throws `Unstorable` with a clause that names the field at fault and the fix, such as
 * "its callback is …", which the caller puts after the request's name. A subclass of `Request` is accepted if it adds
 * no field, and comes back as a plain `Request`.
 */
export function storeRequest(request: Request, spider: SpiderLike): StoredRequest {
  const { url, method, headers, body, cookies, meta, priority, dontFilter, notBefore, cbKwargs } = request;
  if (request.constructor !== Request) {
    const addedField = Object.keys(request).find((field) => !STANDARD_FIELDS.has(field));
    if (addedField) throw new Unstorable(`its class adds the field ${addedField}. Keep that in meta`);
  }
  const stored: StoredRequest = { v: FORMAT_VERSION, url };
  if (method !== 'GET') stored.method = method;
  const headerPairs = [...headers];
  if (headerPairs.length > 0) stored.headers = headerPairs;
  if (body) stored.body = body.toString('base64');
  if (cookies.length > 0) stored.cookies = storeField(cookies, 'cookies');
  stored.meta = storeField(meta, 'meta');
  if (priority !== 0) stored.priority = priority;
  if (dontFilter) stored.dontFilter = true;
  if (notBefore !== 0) stored.notBefore = notBefore;
  for (const role of ['callback', 'errback'] as const) {
    if (request[role] !== null) stored[role] = methodNameOf(request[role], role, spider);
  }
  if (cbKwargs !== undefined) stored.cbKwargs = storeField(cbKwargs, 'cbKwargs');
  return stored;
}

/**
 * Rebuilds a request from what `storeRequest` returned. Its callback and errback are names of the spider's methods. An
 * error's message is a clause, as with `storeRequest`.
 */
export function restoreRequest(stored: StoredRequest): Request {
  // `fromStored` decodes `cookies`, `meta` and `cbKwargs`, and copies the other fields as they are.
  const { v, url, body, ...fields } = fromStored(stored) as StoredRequest;
  if (v !== FORMAT_VERSION) {
    throw new TscrapyError(`it is stored in format ${v}, and this tscrapy reads format ${FORMAT_VERSION}`);
  }
  return new Request(url, {
    ...(fields as RequestOptions),
    body: typeof body === 'string' ? Buffer.from(body, 'base64') : null,
  });
}

function storeField(value: unknown, field: string): unknown {
  try {
    return toStored(value, field);
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    // The message begins with the field's path, as in "meta.a is a function".
    throw new Unstorable(`its ${error.message}. Use plain data, or a Buffer, Date, Map, Set, URL or BigInt`);
  }
}

/**
 * Returns the name under which the spider has this callback or errback. `method` is a name already, or a function,
 * which cannot itself be stored.
 */
function methodNameOf(method: string | { name: string }, role: string, spider: SpiderLike): string {
  if (typeof method === 'string') return method;
  const refersToMethod = (name: string): boolean => Reflect.get(spider, name) === method;
  const name = refersToMethod(method.name) ? method.name : memberNames(spider).find(refersToMethod);
  if (name !== undefined) return name;
  throw new Unstorable(
    `its ${role} is ${describeValue(method)}. Make it a method of the spider, with no bind, and pass data in cbKwargs`,
  );
}
