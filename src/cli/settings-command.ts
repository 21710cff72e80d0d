import { UsageError } from '../core/errors.js';
import { componentName } from '../core/components.js';
import { isPlainObject } from '../core/options.js';
import { didYouMean } from '../core/spelling.js';
import type { SettingFlags } from './flags.js';
import { Workspace } from './workspace.js';

const SECRET = /PASS|SECRET|WEBHOOK|TOKEN|API_?KEY|^(?:key|pfx|authorization|cookie)$/i;

export async function settingsCommand({
  get,
  spider,
  ...flags
}: SettingFlags & { get?: string; spider?: string }): Promise<void> {
  const workspace = await Workspace.open(flags);
  const settings = workspace.settings(spider === undefined ? undefined : await workspace.spider(spider));
  const values = settings.toObject();
  for (const warning of settings.warnings) console.error(`warning: ${warning}`);
  if (get === undefined) {
    // The whole list is what people paste into bug reports.
    for (const name of Object.keys(values).sort()) console.log(`${name} = ${toJson(hide(name, values[name]), hide)}`);
    return;
  }
  if (!Object.hasOwn(values, get))
    throw new UsageError(`There is no setting ${get}.${didYouMean(get, Object.keys(values))}`);
  console.log(typeof values[get] === 'string' ? values[get] : toJson(values[get]));
}

function hide(name: string, value: unknown): unknown {
  if (SECRET.test(name) && value) return '***';
  return typeof value === 'string' ? value.replace(/^([\w+.-]+:\/\/(?:[^:/@]*:)?).*@/s, '$1***@') : value;
}

/** Components show by name. */
function toJson(setting: unknown, change = (_name: string, value: unknown): unknown => value): string {
  return JSON.stringify(setting, (name, original: unknown) => {
    const value = change(name, original);
    if (typeof value === 'function') return value.name;
    const instance = typeof value === 'object' && value !== null && !Array.isArray(value) && !isPlainObject(value);
    return instance ? componentName(value) : typeof value === 'bigint' ? String(value) : value;
  });
}
