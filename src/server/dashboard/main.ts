// The entry point of the service's dashboard, which runs in the browser. The URL's hash selects a view: `#/` lists the
// jobs, `#/jobs/ID` shows one job, and `#/schedules` lists the schedule of each site (a row of the service's sites
// file). While the tab is visible, the view is rendered again every second.
import type { StatusView } from '../api/response-types.js';
import { errorMessage, getJson, REFRESH_EVENT } from './api.js';
import { findElement, patch, type Content, type View } from './dom.js';
import { formatNumber } from './format.js';
import { createJobView } from './job-view.js';
import { createJobsView } from './jobs-view.js';
import { connectRunDialog } from './run-dialog.js';
import { createSchedulesView } from './schedules-view.js';

const REFRESH_MS = 1000;
/** The log keeps scrolling to its end while the user is within this distance of the end. */
const FOLLOW_LOG_PX = 8;

const main = findElement('main');
let view: View;
let refreshTimer: number | undefined;
let latestRenderId = 0;
/** Whether the user has gone to another view since the last render. */
let hasNavigated = false;

function setText(selector: string, text: string): void {
  patch(findElement(selector), text);
}

/**
 * Fills in the page's header and the notice below it. `problems` are the errors that keep the service from running
 * jobs, and `sitesFaults` are the errors in the sites file.
 */
function showStatus({ project, jobs, problems, sitesFaults }: StatusView): void {
  document.title = `${view.title} · ${project} · tscrapy`;
  setText('#project', project);
  setText('#counts', `${formatNumber(jobs.running)} running · ${formatNumber(jobs.pending)} pending`);
  const lines = [...problems];
  if (sitesFaults.length > 0) {
    lines.push('The sites file has faults, so the old schedule stays in force.', ...sitesFaults);
  }
  setText('#problems', lines.join('\n'));
}

function showContent(content: Content): void {
  const oldLog = document.getElementById('log');
  const isFollowingLog = !oldLog || oldLog.scrollHeight - oldLog.scrollTop - oldLog.clientHeight < FOLLOW_LOG_PX;
  const hadFocus = main.contains(document.activeElement);
  patch(main, content);

  const log = document.getElementById('log');
  if (log && isFollowingLog) log.scrollTop = log.scrollHeight;
  // A keyboard user continues from the heading when the view has changed, or when the focused button has disappeared.
  const hasLostFocus = hadFocus && !main.contains(document.activeElement);
  if (hasNavigated || hasLostFocus) findElement('main h1').focus({ preventScroll: !hasNavigated });
  hasNavigated = false;
}

/** Fetches and shows the current view, and schedules the next refresh. */
async function render(): Promise<void> {
  clearTimeout(refreshTimer);
  // Responses can overtake each other, so only the latest call may change the page.
  latestRenderId += 1;
  const renderId = latestRenderId;
  try {
    const status = await getJson<StatusView>('api/status');
    const content = await view.render(status);
    if (renderId !== latestRenderId) return;
    showStatus(status);
    showContent(content);
  } catch (error) {
    if (renderId !== latestRenderId) return;
    setText('#problems', errorMessage(error));
  }
  if (!document.hidden) refreshTimer = setTimeout(() => void render(), REFRESH_MS);
}

/** Decodes the job's id in a link. A link that was typed by hand may have a "%" that starts no escape. */
function decodeJobId(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Switches to the view that the URL's hash names. */
function route(): void {
  const [, section, id] = location.hash.split('/');
  if (section === 'schedules') view = createSchedulesView();
  else if (section === 'jobs' && id) view = createJobView(decodeJobId(id));
  else view = createJobsView();

  const currentHref = section === 'schedules' ? '#/schedules' : '#/';
  for (const link of document.querySelectorAll('nav a')) {
    link.ariaCurrent = link.getAttribute('href') === currentHref ? 'page' : null;
  }
  main.replaceChildren();
  setText('#action-error', '');
  void render();
}

window.addEventListener('hashchange', () => {
  hasNavigated = true;
  route();
});
// A button sends this event after its action, so that the result shows without waiting for the next refresh.
document.addEventListener(REFRESH_EVENT, () => void render());
// When the tab is hidden, this last render cancels the timer and sets no new one. When the tab is shown, it restarts
// the refreshes.
document.addEventListener('visibilitychange', () => void render());
connectRunDialog();
route();
