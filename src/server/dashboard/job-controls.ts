import { action, jobPath, post, showJob } from './api.js';
import { h } from './dom.js';

const TONES = {
  running: 'blue',
  paused: 'amber',
  stopping: 'amber',
  success: 'green',
  incomplete: 'amber',
  limited: 'amber',
  failed: 'red',
};

export function badge({ state, outcome, paused, closing }) {
  const word = outcome ?? (closing ? 'stopping' : paused ? 'paused' : state);
  return h('span', { class: `badge ${TONES[word] ?? 'grey'}` }, word);
}

/** The buttons that fit a job's state. */
export function controls({ id, spider, site, state, paused, closing, retryable }) {
  const button = (key, label, path, onDone = undefined) =>
    h(
      'button',
      {
        'data-key': key,
        'aria-label': `${label} ${site ?? spider}`,
        onclick: action(() => post(`${jobPath(id)}/${path}`).then(onDone)),
      },
      label,
    );
  const pausable = !closing && (state === 'running' || paused);
  return h(
    'div',
    { class: 'actions' },
    pausable && (paused ? button('pause', 'Resume', 'resume') : button('pause', 'Pause', 'pause')),
    state !== 'finished' &&
      (closing ? button('stop', 'Stop now', 'close?force=true') : button('stop', 'Stop', 'close')),
    retryable && button('retry', 'Retry failed', 'retry'),
    state === 'finished' && button('rerun', 'Run again', 'rerun', showJob),
  );
}
