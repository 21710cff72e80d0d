import { stripVTControlCharacters } from 'node:util';
import type { Browser } from 'playwright-core';
import type { Settings } from '../../api/settings/settings.js';
import { toError, TscrapyError } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';
import { summarizeError } from './errors.js';
import { findChromium } from './executable.js';

/** These flags cut the browser off from the network, so that every request must go through the crawl's downloader. */
const ISOLATION_FLAGS = [
  // No host name or address resolves, so a connection that is not intercepted, such as a WebSocket, reaches nothing.
  '--host-resolver-rules=MAP * ~NOTFOUND',
  '--no-proxy-server',
  '--disable-quic',
  // WebRTC can send UDP without the resolver. Chromium and its headless shell spell the flag against that differently.
  '--webrtc-ip-handling-policy=disable_non_proxied_udp',
  '--force-webrtc-ip-handling-policy=disable_non_proxied_udp',
  // The requests of a frame that ran in its own process would not be intercepted by its tab.
  '--disable-site-isolation-trials',
];

/** Chromium reads only one `--disable-features` flag, so this list replaces Playwright's own. */
const DISABLED_FEATURES = [
  // The hidden address bar of each tab would cost a process, and five times the CPU of opening the tab.
  ...['WebUIOmniboxPopup', 'WebUIOmniboxAimPopup'],
  // An http URL must be fetched as it is written, and not upgraded to https.
  ...['HttpsUpgrades', 'HttpsFirstBalancedModeAutoEnable'],
  // With this feature, an intercepted redirect that needs a CORS preflight is aborted.
  'AvoidCorsURLLoaderRestartOnRedirect',
  // A tab's storage is cleared origin by origin, which would miss partitioned storage.
  'ThirdPartyStoragePartitioning',
  // Playwright's navigations, clicks and contexts count on these being off.
  ...['AvoidUnnecessaryBeforeUnloadCheckSync', 'PaintHolding', 'DestroyProfileOnBrowserClose'],
  // These only try to reach Google or the local network.
  ...['MediaRouter', 'OptimizationHints', 'NetworkTimeServiceQuerying', 'AimEnabled', 'LensOverlay', 'Translate'],
];

const LAUNCH_TIMEOUT_MS = 60_000;

/**
 * Starts a Chromium that has no network of its own. It is controlled through a pipe, so it ends when this process does.
 */
export async function launchBrowser(settings: Settings): Promise<Browser> {
  const { chromium } = await importPeer('playwright-core', 'Rendering a page', () => import('playwright-core'));
  const configuredExecutable = settings.get('BROWSER_EXECUTABLE');
  let executablePath = findChromium(configuredExecutable);
  // The last resort is the browser that `playwright-core install chromium` downloads.
  if (configuredExecutable === null) executablePath ??= findChromium(chromium.executablePath());
  if (executablePath === undefined) {
    throw new TscrapyError(
      configuredExecutable === null
        ? 'Rendering a page needs Chromium, and there is none on PATH. Install it (sudo apt-get install chromium), or set BROWSER_EXECUTABLE.'
        : `BROWSER_EXECUTABLE is "${configuredExecutable}", which is no program. Give the path of Chromium, Chrome or Edge.`,
    );
  }
  try {
    return await chromium.launch({
      executablePath,
      args: buildFlags(settings.get('BROWSER_ARGS')),
      // Chromium cannot use its sandbox when it runs as root.
      chromiumSandbox: settings.get('BROWSER_SANDBOX') && process.getuid?.() !== 0,
      timeout: LAUNCH_TIMEOUT_MS,
      // The crawl handles signals itself, and needs the browser to finish its pages.
      handleSIGINT: false,
      handleSIGTERM: false,
      handleSIGHUP: false,
    });
  } catch (cause) {
    throw new TscrapyError(`${executablePath} did not start: ${explainLaunchFailure(toError(cause))}`, { cause });
  }
}

/**
 * Returns the browser's flags. Features that the user's flags disable are merged into the one list that Chromium reads.
 */
function buildFlags(userFlags: readonly string[]): string[] {
  const userFeatures = userFlags.flatMap((flag) => /^--disable-features=(.+)/.exec(flag)?.[1] ?? []);
  return [...userFlags, ...ISOLATION_FLAGS, `--disable-features=${[...DISABLED_FEATURES, ...userFeatures].join()}`];
}

/** Returns the cause of a failed launch and the way out, from the output of Chromium that Playwright's error quotes. */
function explainLaunchFailure(error: Error): string {
  if (/sandboxing failed|No usable sandbox|Failed to move to new namespace/i.test(error.message)) {
    return 'this system allows it no sandbox. Install the package chromium-sandbox, or set BROWSER_SANDBOX to false.';
  }
  const stderrLines = [...stripVTControlCharacters(error.message).matchAll(/\[err\] (.*)/g)];
  const lastStderrLine = stderrLines.at(-1)?.[1];
  return `${lastStderrLine ?? summarizeError(error)}. Check BROWSER_EXECUTABLE and BROWSER_ARGS.`;
}
