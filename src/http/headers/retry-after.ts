/**
 * Returns the delay in seconds that a Retry-After header asks for, or `undefined` if the header is missing or invalid.
 * A date is read relative to the response's Date header, if there is one, because the two clocks may differ.
 */
export function parseRetryAfter(header?: string | null, serverDate?: string | null): number | undefined {
  const value = header?.trim() ?? '';
  if (/^\d+(?:\.\d+)?$/.test(value)) return Number(value);
  // An HTTP date has letters. `Date.parse` would also accept text such as `-1`.
  const retryAtMs = /[a-z]/i.test(value) ? Date.parse(value) : NaN;
  const nowMs = Date.parse(serverDate ?? '') || Date.now();
  return Number.isNaN(retryAtMs) ? undefined : Math.max(retryAtMs - nowMs, 0) / 1000;
}
