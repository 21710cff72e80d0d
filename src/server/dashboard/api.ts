/* global document, location */

/** Calls the service, and throws its message if it refuses. */
export async function call(path, init = {}) {
  // The page's own address may have the token in it, which fetch does not take.
  const response = await fetch(new URL(path, location.origin + location.pathname), init).catch((cause) => {
    throw new Error('The service does not answer.', { cause });
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? `The service answered with status ${response.status}.`);
}

export const get = async (path) => (await call(path)).json();

export async function post(path, body = {}) {
  const init = { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  return (await call(path, init)).json();
}

/** Has the page drawn anew now. */
export const refresh = () => document.dispatchEvent(new Event('refresh'));

/** What a button does: `work`, and then a new look at the service. A refusal is shown. */
export const action = (work) => async () => {
  const notice = document.getElementById('refusal');
  notice.textContent = '';
  try {
    await work();
  } catch (error) {
    notice.textContent = error.message;
  }
  refresh();
};

export const jobPath = (id) => `api/jobs/${encodeURIComponent(id)}`;

export const jobLink = (id) => `#/jobs/${encodeURIComponent(id)}`;

export const showJob = ({ id }) => void (location.hash = jobLink(id));
