// Reads the head of a response that impit has returned.
import type { ImpitResponse } from 'impit';
import type { Headers } from '../../../http/headers/headers.js';
import { contentLengthOf, hasNoBody, headersFromList, WireError } from '../response-head.js';

/** impit decodes a body whose Content-Encoding is exactly one of these. It leaves any other to the middleware. */
const DECODED_CODING = /^(?:gzip|deflate|br|zstd)$/;
/** impit joins repeated headers with a comma. This matches the joint between two URLs. */
const JOINED_URLS = /, (?=\/|https?:\/\/)/;
const FIELD_OVERHEAD = ': \r\n'.length;

/** The head of a response, as it describes the body that impit delivers. */
export interface ImpitHead {
  readonly status: number;
  readonly headers: Headers;
  readonly bodyLength: number | undefined;
  /** The content coding that impit removes from the body, if any. */
  readonly decodedCoding: string | undefined;
}

/** Returns the head. It throws a `WireError` if the head is larger than `maxHeadSize`, or contradicts itself. */
export function readHead({ status, headers: received }: ImpitResponse, method: string, maxHeadSize: number): ImpitHead {
  const list: string[] = [];
  let size = 0;
  for (const [name, joined] of received) {
    size += name.length + joined.length + FIELD_OVERHEAD;
    for (const value of name === 'location' ? joined.split(JOINED_URLS) : [joined]) list.push(name, value);
  }
  if (size > maxHeadSize) throw new WireError('HEAD_TOO_LARGE', 'its head is too large');
  const headers = headersFromList(list);
  if (hasNoBody(status, method)) return { status, headers, bodyLength: 0, decodedCoding: undefined };
  const coding = headers.get('Content-Encoding') ?? '';
  const decodedCoding = DECODED_CODING.test(coding) ? coding : undefined;
  // impit keeps these headers, although they describe the body before it was decoded.
  if (decodedCoding) headers.delete('Content-Encoding', 'Content-Length');
  const bodyLength = headers.has('Transfer-Encoding') ? undefined : contentLengthOf(headers);
  return { status, headers, bodyLength, decodedCoding };
}
