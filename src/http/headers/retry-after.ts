import { parseHttpDate } from './http-date.js';

/**
 * Returns the delay in seconds that a Retry-After header asks for, or `undefined` if the header is missing or invalid.
 * A date is read relative to the response's Date header, if there is one, because the two clocks may differ.
 */
export function parseRetryAfter(header?: string | null, serverDate?: string | null): number | undefined {
  const value = header?.trim() ?? '';
  if (/^\d+(?:\.\d+)?$/.test(value)) return Number(value);
  const retryAtMs = parseHttpDate(value);
  if (retryAtMs === undefined) return undefined;
  const nowMs = parseHttpDate(serverDate) ?? Date.now();
  return Math.max(retryAtMs - nowMs, 0) / 1000;
}
