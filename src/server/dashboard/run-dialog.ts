/* global document */
import { action, get, post, showJob } from './api.js';
import { h, patch } from './dom.js';

function pairsOf(text, label) {
  const lines = text.split('\n').filter((line) => line.trim());
  return Object.fromEntries(
    lines.map((line) => {
      const equals = line.indexOf('=');
      if (equals < 1) throw new Error(`Each line of ${label} must be name=value.`);
      return [line.slice(0, equals).trim(), line.slice(equals + 1).trim()];
    }),
  );
}

function jobOf({ spider, args, settings, ...numbers }) {
  const given = Object.entries(numbers).flatMap(([name, text]) => (text === '' ? [] : [[name, Number(text)]]));
  return {
    spider,
    args: pairsOf(args, 'Arguments'),
    settings: pairsOf(settings, 'Settings'),
    ...Object.fromEntries(given),
  };
}

/** Makes the "Run a spider" button and its form work. */
export function connectRunDialog() {
  const dialog = document.getElementById('run');
  const form = dialog.querySelector('form');
  const notice = dialog.querySelector('.notice');

  const open = action(async () => {
    patch(
      form.elements.spider,
      (await get('api/spiders')).map(({ name }) => h('option', { 'data-key': name }, name)),
    );
    notice.textContent = '';
    dialog.showModal();
  });
  document.getElementById('open-run').addEventListener('click', open);
  form.elements.cancel.addEventListener('click', () => dialog.close());

  let sending = false;
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    if (sending) return;
    sending = true;
    try {
      const job = await post('api/jobs', jobOf(Object.fromEntries(new FormData(form))));
      dialog.close();
      showJob(job);
    } catch (error) {
      notice.textContent = error.message;
    }
    sending = false;
  });
}
