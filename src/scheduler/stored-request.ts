import { memberNames, type SpiderLike } from '../api/spider.js';
import { describeValue, TscrapyError } from '../base/errors/errors.js';
import { fromStored, toStored, Unstorable } from '../base/storage/stored-value.js';
import { Request, type RequestOptions } from '../http/request.js';

const VERSION = 1;
const OWN_FIELDS = new Set(Object.keys(new Request('data:,')));

/** A request as plain JSON data. Fields that have their defaults are left out. */
export type StoredRequest = { v: number; url: string } & Record<string, unknown>;

/** Throws `Unstorable`, which names the field and the way out. */
export function storeRequest(request: Request, spider: SpiderLike): StoredRequest {
  const { url, method, headers, body, cookies, meta, priority, dontFilter, notBefore, cbKwargs } = request;
  const extra = request.constructor !== Request && Object.keys(request).find((field) => !OWN_FIELDS.has(field));
  if (extra) throw new Unstorable(`its class adds the field ${extra}. Keep that in meta`);
  const stored: StoredRequest = { v: VERSION, url };
  if (method !== 'GET') stored.method = method;
  const fields = [...headers];
  if (fields.length > 0) stored.headers = fields;
  if (body) stored.body = body.toString('base64');
  if (cookies.length > 0) stored.cookies = toData(cookies, 'cookies');
  stored.meta = toData(meta, 'meta');
  if (priority !== 0) stored.priority = priority;
  if (dontFilter) stored.dontFilter = true;
  if (notBefore !== 0) stored.notBefore = notBefore;
  for (const role of ['callback', 'errback'] as const) {
    if (request[role] !== null) stored[role] = nameOf(request[role], role, spider);
  }
  if (cbKwargs !== undefined) stored.cbKwargs = toData(cbKwargs, 'cbKwargs');
  return stored;
}

/** Its callbacks come back as names. */
export function restoreRequest(stored: StoredRequest): Request {
  const { v, url, body, ...fields } = fromStored(stored) as StoredRequest;
  if (v !== VERSION) throw new TscrapyError(`it is stored in format ${v}, and this tscrapy reads format ${VERSION}`);
  return new Request(url, {
    ...(fields as RequestOptions),
    body: typeof body === 'string' ? Buffer.from(body, 'base64') : null,
  });
}

function toData(value: unknown, field: string): unknown {
  try {
    return toStored(value, field);
  } catch (error) {
    if (!(error instanceof Unstorable)) throw error;
    throw new Unstorable(`its ${error.message}. Use plain data, or a Buffer, Date, Map, Set, URL or BigInt`);
  }
}

function nameOf(method: string | { name: string }, role: string, spider: SpiderLike): string {
  if (typeof method === 'string') return method;
  const holds = (name: string): boolean => Reflect.get(spider, name) === method;
  const name = holds(method.name) ? method.name : memberNames(spider).find(holds);
  if (name !== undefined) return name;
  throw new Unstorable(
    `its ${role} is ${describeValue(method)}. Make it a method of the spider, with no bind, and pass data in cbKwargs`,
  );
}
