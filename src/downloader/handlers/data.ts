import type { DownloadHandler } from '../../api/components.js';
import { unescapeBytes } from '../../http/encoding/percent.js';
import { DownloadError } from '../../http/errors.js';
import { Response } from '../../http/response.js';

/** The parts of `data:<media type>[;base64],<data>`. */
const DATA_URL = /^data:([^,]*?)(; ?base64)?,(.*)$/is;

/** The download handler for `data:` URLs. */
export const dataHandler: DownloadHandler = {
  download(request) {
    const [, type, base64, data] = DATA_URL.exec(request.address.bare) ?? [];
    if (data === undefined) {
      return Promise.reject(new DownloadError(request, 'a data URL needs a comma', { code: 'BAD_URL' }));
    }
    // A missing media type, as in `data:;charset=utf-8,…`, means text/plain.
    const headers = { 'Content-Type': unescapeBytes(type!).replace(/^(?=;|$)/, 'text/plain') };
    const body = Buffer.from(unescapeBytes(data), base64 ? 'base64' : 'latin1');
    return Promise.resolve(new Response(request.url, { headers, body, request }));
  },
};
