import { accessSync, constants, statSync } from 'node:fs';
import { basename, delimiter, join, resolve } from 'node:path';

const EXECUTABLE_NAMES = [
  'chromium',
  'chromium-browser',
  'google-chrome',
  'google-chrome-stable',
  'chrome',
  'microsoft-edge',
];

/**
 * Returns the full path of `program`, which is a path or a name on PATH. Without `program`, it looks for Chromium,
 * Chrome or Edge on PATH, and then for Chromium or Chrome where their installers put them. Returns `undefined` if there
 * is no such executable.
 */
export function findChromium(program: string | null = null): string | undefined {
  if (program === null) {
    return [...EXECUTABLE_NAMES.flatMap(candidatesOnPath), ...defaultInstallPaths()].find(isExecutableFile);
  }
  const isBareName = basename(program) === program;
  const candidates = isBareName ? candidatesOnPath(program) : [resolve(program)];
  return candidates.find(isExecutableFile);
}

/** Returns the path that a program of this name would have in each folder of PATH. */
function candidatesOnPath(name: string): string[] {
  const file = process.platform === 'win32' && !name.endsWith('.exe') ? `${name}.exe` : name;
  return (process.env.PATH ?? '').split(delimiter).flatMap((folder) => (folder ? resolve(folder, file) : []));
}

/** Returns the paths that the installers for macOS and Windows use. Those installers do not add to PATH. */
function defaultInstallPaths(): string[] {
  if (process.platform === 'darwin') {
    return ['Chromium', 'Google Chrome'].map((name) => `/Applications/${name}.app/Contents/MacOS/${name}`);
  }
  const roots = process.platform === 'win32' ? [process.env.PROGRAMFILES, process.env.LOCALAPPDATA] : [];
  return roots.flatMap((root) => (root ? join(root, 'Google/Chrome/Application/chrome.exe') : []));
}

function isExecutableFile(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
