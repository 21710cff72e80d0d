import { action, jobPath, post } from './api.js';
import { h } from './dom.js';

const TONES = {
  running: 'blue',
  paused: 'amber',
  stopping: 'amber',
  success: 'green',
  limited: 'amber',
  failed: 'red',
};

export function badge({ state, outcome, paused, closing }) {
  const word = outcome ?? (closing ? 'stopping' : paused ? 'paused' : state);
  return h('span', { class: `badge ${TONES[word] ?? 'grey'}` }, word);
}

/** The buttons that fit a job's state. */
export function controls({ id, spider, site, state, paused, closing }) {
  const button = (key, label, path) =>
    h(
      'button',
      {
        'data-key': key,
        'aria-label': `${label} ${site ?? spider}`,
        onclick: action(() => post(`${jobPath(id)}/${path}`)),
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
  );
}
