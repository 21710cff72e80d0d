import { accessSync, constants, statSync } from 'node:fs';
import { basename, delimiter, join, resolve } from 'node:path';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable', 'chrome', 'microsoft-edge'];

/** The full path of `program`, which is a path or a name on PATH. With none, that of any Chromium that is installed. */
export function findChromium(program: string | null = null): string | undefined {
  if (program === null) return [...NAMES.flatMap(onPath), ...usualPlaces()].find(isProgram);
  return (basename(program) === program ? onPath(program) : [resolve(program)]).find(isProgram);
}

function onPath(name: string): string[] {
  const file = process.platform === 'win32' && !name.endsWith('.exe') ? `${name}.exe` : name;
  return (process.env.PATH ?? '').split(delimiter).flatMap((folder) => (folder ? resolve(folder, file) : []));
}

/** The installers for macOS and Windows leave PATH alone. */
function usualPlaces(): string[] {
  if (process.platform === 'darwin') {
    return ['Chromium', 'Google Chrome'].map((name) => `/Applications/${name}.app/Contents/MacOS/${name}`);
  }
  const roots = process.platform === 'win32' ? [process.env.PROGRAMFILES, process.env.LOCALAPPDATA] : [];
  return roots.flatMap((root) => (root ? join(root, 'Google/Chrome/Application/chrome.exe') : []));
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
