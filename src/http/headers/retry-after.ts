/** The seconds that a Retry-After header asks for. A date counts from the server's own `Date`, where it gives that. */
export function retryAfter(header?: string | null, serverDate?: string | null): number | undefined {
  const value = header?.trim() ?? '';
  if (/^\d+(?:\.\d+)?$/.test(value)) return Number(value);
  const until = /[a-z]/i.test(value) ? Date.parse(value) : NaN;
  const now = Date.parse(serverDate ?? '') || Date.now();
  return Number.isNaN(until) ? undefined : Math.max(until - now, 0) / 1000;
}
