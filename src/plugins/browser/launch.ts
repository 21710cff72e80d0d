import { stripVTControlCharacters } from 'node:util';
import type { Browser } from 'playwright-core';
import type { Settings } from '../../api/settings/settings.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';
import { gist } from './errors.js';
import { findChromium } from './executable.js';

const FLAGS = [
  // No name or address resolves, so what is not intercepted, such as a WebSocket, reaches nothing.
  '--host-resolver-rules=MAP * ~NOTFOUND',
  '--no-proxy-server',
  '--disable-quic',
  // WebRTC's UDP needs no resolver. Chromium and its headless shell spell this differently.
  '--webrtc-ip-handling-policy=disable_non_proxied_udp',
  '--force-webrtc-ip-handling-policy=disable_non_proxied_udp',
  // A frame in a process of its own would be out of the reach of its tab's interception.
  '--disable-site-isolation-trials',
];

/** Chromium reads one such list, so this one takes the place of Playwright's. */
const FEATURES_OFF = [
  // The hidden address bar of each tab would cost a process, and five times the CPU of opening the tab.
  ...['WebUIOmniboxPopup', 'WebUIOmniboxAimPopup'],
  // An http URL is fetched as written.
  ...['HttpsUpgrades', 'HttpsFirstBalancedModeAutoEnable'],
  // With it, an intercepted redirect that needs a preflight is aborted.
  'AvoidCorsURLLoaderRestartOnRedirect',
  // A tab is wiped origin by origin.
  'ThirdPartyStoragePartitioning',
  // Playwright's navigations, clicks and contexts count on these being off.
  ...['AvoidUnnecessaryBeforeUnloadCheckSync', 'PaintHolding', 'DestroyProfileOnBrowserClose'],
  // These only try to reach Google or the local network.
  ...['MediaRouter', 'OptimizationHints', 'NetworkTimeServiceQuerying', 'AimEnabled', 'LensOverlay', 'Translate'],
];

const LAUNCH_TIMEOUT_MS = 60_000;

/** Starts a Chromium with no network of its own. It is driven over a pipe, and so ends when this process does. */
export async function launch(settings: Settings): Promise<Browser> {
  const { chromium } = await importPeer('playwright-core', 'Rendering a page', () => import('playwright-core'));
  const named = settings.get('BROWSER_EXECUTABLE');
  // The last resort is the one that `playwright-core install chromium` brings.
  const executablePath = findChromium(named) ?? (named === null ? findChromium(chromium.executablePath()) : undefined);
  if (executablePath === undefined) {
    throw new TscrapyError(
      named === null
        ? 'Rendering a page needs Chromium, and there is none on PATH. Install it (sudo apt-get install chromium), or set BROWSER_EXECUTABLE.'
        : `BROWSER_EXECUTABLE is "${named}", which is no program. Give the path of Chromium, Chrome or Edge.`,
    );
  }
  try {
    return await chromium.launch({
      executablePath,
      args: flagsWith(settings.get('BROWSER_ARGS')),
      chromiumSandbox: settings.get('BROWSER_SANDBOX') && process.getuid?.() !== 0,
      timeout: LAUNCH_TIMEOUT_MS,
      handleSIGINT: false,
      handleSIGTERM: false,
      handleSIGHUP: false,
    });
  } catch (cause) {
    throw new TscrapyError(`${executablePath} did not start: ${diagnosis(toError(cause))}`, { cause });
  }
}

function flagsWith(own: readonly string[]): string[] {
  const features = own.flatMap((flag) => /^--disable-features=(.+)/.exec(flag)?.[1] ?? []);
  return [...own, ...FLAGS, `--disable-features=${[...FEATURES_OFF, ...features].join()}`];
}

function diagnosis(error: Error): string {
  if (/sandboxing failed|No usable sandbox|Failed to move to new namespace/i.test(error.message)) {
    return 'this system allows it no sandbox. Install the package chromium-sandbox, or set BROWSER_SANDBOX to false.';
  }
  const lastWords = [...stripVTControlCharacters(error.message).matchAll(/\[err\] (.*)/g)].at(-1)?.[1];
  return `${lastWords ?? gist(error)}. Check BROWSER_EXECUTABLE and BROWSER_ARGS.`;
}
