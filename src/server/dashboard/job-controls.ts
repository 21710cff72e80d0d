import type { JobView } from '../api/response-types.js';
import { jobApiPath, postJob, runAction, showJob } from './api.js';
import { h, type Content } from './dom.js';

// The dashboard's badge and buttons for one job, which is a crawl that the service runs. A job is `closing` from a
// request to stop it until it has finished. `runAction` shows a button's error, if any, and refreshes the page.

/** The CSS class that colours each badge. Any other badge is grey. */
const BADGE_COLOURS: Readonly<Record<string, string>> = {
  running: 'blue',
  paused: 'amber',
  stopping: 'amber',
  success: 'green',
  incomplete: 'amber',
  limited: 'amber',
  failed: 'red',
};

/** Returns a coloured label with a job's state, or with its outcome if the job is finished. */
export function stateBadge(job: JobView): Content {
  const label = describeState(job);
  return h('span', { class: `badge ${BADGE_COLOURS[label] ?? 'grey'}` }, label);
}

function describeState({ state, outcome, paused, closing }: JobView): string {
  if (outcome) return outcome;
  if (closing) return 'stopping';
  return paused ? 'paused' : state;
}

/** Returns the buttons that apply to a job in its current state. */
export function jobButtons({ id, spider, site, state, paused, closing, retryable }: JobView): Content {
  /**
   * Returns a button that posts to `route` under the job's path. Buttons that replace each other, such as Pause and
   * Resume, share a `key`, so that the keyboard focus stays on the button.
   */
  function button(key: string, label: string, route: string, onSuccess?: (job: JobView) => void): Content {
    const onclick = (): Promise<void> => runAction(() => postJob(`${jobApiPath(id)}/${route}`).then(onSuccess));
    return h('button', { 'data-key': key, 'aria-label': `${label} ${site ?? spider}`, onclick }, label);
  }

  const buttons: Content[] = [];
  if (!closing && paused) buttons.push(button('pause', 'Resume', 'resume'));
  else if (!closing && state === 'running') buttons.push(button('pause', 'Pause', 'pause'));
  if (state !== 'finished') {
    buttons.push(closing ? button('stop', 'Stop now', 'close?force=true') : button('stop', 'Stop', 'close'));
  }
  if (retryable) buttons.push(button('retry', 'Retry failed', 'retry'));
  if (state === 'finished') buttons.push(button('rerun', 'Run again', 'rerun', showJob));
  return h('div', { class: 'actions' }, buttons);
}
