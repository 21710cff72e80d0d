/* global document, location, window */
import { get } from './api.js';
import { patch } from './dom.js';
import { number } from './format.js';
import { jobView } from './job-view.js';
import { jobsView } from './jobs-view.js';
import { connectRunDialog } from './run-dialog.js';
import { schedulesView } from './schedules-view.js';

const REFRESH_MS = 1000;

const main = document.querySelector('main');
const say = (id, text) => patch(document.getElementById(id), text);
let view = undefined;
let timer = undefined;
let turn = 0;
let navigated = false;

function showStatus({ project, jobs, problems, sitesFaults }) {
  document.title = `${view.title} · ${project} · tscrapy`;
  say('project', project);
  say('counts', `${number(jobs.running)} running · ${number(jobs.pending)} pending`);
  const faults =
    sitesFaults.length > 0 ? ['The sites file has faults, so the old schedule stays in force.', ...sitesFaults] : [];
  say('trouble', [...problems, ...faults].join('\n'));
}

function show(content) {
  const before = document.getElementById('log');
  const following = !before || before.scrollHeight - before.scrollTop - before.clientHeight < 8;
  const hadFocus = main.contains(document.activeElement);
  patch(main, content);
  const log = document.getElementById('log');
  if (log && following) log.scrollTop = log.scrollHeight;
  // Someone who uses the keyboard goes on from the heading when the view, or the button that they were on, is gone.
  if (navigated || (hadFocus && !main.contains(document.activeElement)))
    main.querySelector('h1').focus({ preventScroll: !navigated });
  navigated = false;
}

/** Only the latest turn draws, since answers can overtake each other. */
async function draw() {
  clearTimeout(timer);
  const mine = ++turn;
  try {
    const status = await get('api/status');
    const content = await view.draw(status);
    if (mine !== turn) return;
    showStatus(status);
    show(content);
  } catch (error) {
    if (mine !== turn) return;
    say('trouble', error.message);
  }
  if (!document.hidden) timer = setTimeout(draw, REFRESH_MS);
}

/** A link that was typed by hand may have a "%" that starts no escape. */
function idInLink(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function route() {
  const [, place, id] = location.hash.split('/');
  view = place === 'schedules' ? schedulesView() : place === 'jobs' && id ? jobView(idInLink(id)) : jobsView();
  for (const link of document.querySelectorAll('nav a'))
    link.ariaCurrent = link.getAttribute('href') === (place === 'schedules' ? '#/schedules' : '#/') ? 'page' : null;
  main.replaceChildren();
  say('refusal', '');
  void draw();
}

window.addEventListener('hashchange', () => {
  navigated = true;
  return route();
});
for (const event of ['refresh', 'visibilitychange']) document.addEventListener(event, draw);
connectRunDialog();
route();
