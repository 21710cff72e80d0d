// The dashboard's client for the service's REST API, and the helpers for buttons that call it.
import type { ErrorView, JobView } from '../api/response-types.js';
import { findElement } from './dom.js';

/** The event on `document` that makes the page refresh at once. */
export const REFRESH_EVENT = 'refresh';

/** Sends a request to the service. If the service refuses it, throws an error with the service's message. */
export async function callApi(path: string, init: RequestInit = {}): Promise<Response> {
  // The page's own URL may contain the token as a password, and `fetch` refuses such a URL.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, init).catch((cause: unknown) => {
    throw new Error('The service does not answer.', { cause });
  });
  if (response.ok) return response;
  const body = (await response.json().catch(() => ({}))) as Partial<ErrorView>;
  throw new Error(body.error ?? `The service answered with status ${response.status}.`);
}

/** Fetches JSON from the service. */
export async function getJson<Body>(path: string): Promise<Body> {
  const response = await callApi(path);
  return (await response.json()) as Body;
}

/** Calls a route that creates or changes a job, and returns that job. */
export async function postJob(path: string, body: object = {}): Promise<JobView> {
  const init = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  const response = await callApi(path, init);
  return (await response.json()) as JobView;
}

/** Returns the text to show for a caught error. */
export function errorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Makes the page fetch its data and render it now. */
export function refresh(): void {
  document.dispatchEvent(new Event(REFRESH_EVENT));
}

/** Runs what a button does, shows the error if that fails, and refreshes the page. */
export async function runAction(action: () => Promise<unknown>): Promise<void> {
  const notice = findElement('#action-error');
  notice.textContent = '';
  try {
    await action();
  } catch (error) {
    notice.textContent = errorMessage(error);
  }
  refresh();
}

/** Returns the path of a job in the API. */
export function jobApiPath(id: string): string {
  return `api/jobs/${encodeURIComponent(id)}`;
}

/** Returns the link to a job's view in the dashboard. */
export function jobLink(id: string): string {
  return `#/jobs/${encodeURIComponent(id)}`;
}

/** Navigates to a job's view. */
export function showJob({ id }: JobView): void {
  location.hash = jobLink(id);
}
