import { Request, type RequestChanges, type RequestOptions } from './request.js';

/** A request to a JSON API. `data` is sent as the JSON body, and makes it a POST unless `method` says otherwise. */
export class JsonRequest<Kwargs = unknown> extends Request {
  constructor(url: string | URL, options?: RequestOptions<Kwargs> & { data?: unknown });
  constructor(url: string | URL, { data, ...options }: RequestOptions & { data?: unknown } = {}) {
    super(url, data === undefined ? options : { method: 'POST', ...options, body: JSON.stringify(data) });
    this.headers.setDefault('Accept', 'application/json, text/javascript, */*; q=0.01');
    if (this.body) this.headers.setDefault('Content-Type', 'application/json');
  }

  /** Returns a copy with some fields changed. `data` replaces the JSON body. */
  override replace({ data, ...changes }: RequestChanges & { data?: unknown } = {}): JsonRequest {
    if (data === undefined) return super.replace(changes);
    const copy = super.replace({ ...changes, body: JSON.stringify(data) });
    copy.headers.setDefault('Content-Type', 'application/json');
    return copy;
  }
}
