import type { SpiderView } from '../api/response-types.js';
import { errorMessage, getJson, postJob, runAction, showJob } from './api.js';
import { findElement, h, patch } from './dom.js';

// The dashboard's dialog that queues a crawl (a job). Its markup is in index.html. `h` creates an element, and `patch`
// makes an element's children match the given ones.

const NUMBER_FIELDS = ['priority', 'timeLimit', 'memoryLimit'];

/** Parses lines of `name=value`. `label` names the form's field in an error. */
function parsePairs(text: string, label: string): Record<string, string> {
  const lines = text.split('\n').filter((line) => line.trim());
  const pairs = lines.map((line) => {
    const equalsIndex = line.indexOf('=');
    if (equalsIndex < 1) throw new Error(`Each line of ${label} must be name=value.`);
    return [line.slice(0, equalsIndex).trim(), line.slice(equalsIndex + 1).trim()] as const;
  });
  return Object.fromEntries(pairs);
}

/** Returns the body of `POST /api/jobs` for what the user has entered. */
function readJobRequest(form: HTMLFormElement): object {
  const data = new FormData(form);
  const readField = (name: string): string => data.get(name) as string;
  const request: Record<string, unknown> = {
    spider: readField('spider'),
    args: parsePairs(readField('args'), 'Arguments'),
    settings: parsePairs(readField('settings'), 'Settings'),
  };
  for (const name of NUMBER_FIELDS) {
    const text = readField(name);
    if (text !== '') request[name] = Number(text);
  }
  return request;
}

/** Adds the event listeners of the "Run a spider" button and of the dialog that it opens. */
export function connectRunDialog(): void {
  const dialog = findElement<HTMLDialogElement>('#run');
  const form = findElement<HTMLFormElement>('#run form');
  const notice = findElement('#run .notice');
  let isSubmitting = false;

  async function openDialog(): Promise<void> {
    const spiders = await getJson<SpiderView[]>('api/spiders');
    const options = spiders.map(({ name }) => h('option', { 'data-key': name }, name));
    patch(findElement('#run [name=spider]'), options);
    notice.textContent = '';
    dialog.showModal();
  }

  async function submit(): Promise<void> {
    if (isSubmitting) return;
    isSubmitting = true;
    try {
      const job = await postJob('api/jobs', readJobRequest(form));
      dialog.close();
      showJob(job);
    } catch (error) {
      notice.textContent = errorMessage(error);
    }
    isSubmitting = false;
  }

  findElement('#open-run').addEventListener('click', () => void runAction(openDialog));
  findElement('#run [name=cancel]').addEventListener('click', () => dialog.close());
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    void submit();
  });
}
