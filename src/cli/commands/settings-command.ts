import { componentName } from '../../api/components.js';
import { hideSecrets } from '../../api/settings/secrets.js';
import { UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { didYouMean } from '../../base/text/spelling.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';

interface SettingsCommandFlags extends SettingFlags {
  get?: string;
  spider?: string;
}

/** `tscrapy settings`: prints all the settings in force, or the one that `--get` names. */
export async function settingsCommand({ get, spider: target, ...flags }: SettingsCommandFlags): Promise<void> {
  const workspace = await Workspace.open(flags);
  const spider = target === undefined ? undefined : await workspace.findSpider(target);
  const settings = workspace.settings(spider);
  for (const warning of settings.warnings) console.error(`warning: ${warning}`);
  if (get === undefined) printAll(settings.toObject());
  else printOne(settings.toObject(), get);
}

/** Secrets are masked, because people paste the full list into bug reports. `--get` prints its value unmasked. */
function printAll(values: Readonly<Record<string, unknown>>): void {
  const masked = hideSecrets(JSON.parse(toJson(values))) as Record<string, unknown>;
  for (const name of Object.keys(masked).sort()) console.log(`${name} = ${JSON.stringify(masked[name])}`);
}

function printOne(values: Readonly<Record<string, unknown>>, name: string): void {
  if (!Object.hasOwn(values, name)) {
    throw new UsageError(`There is no setting ${name}.${didYouMean(name, Object.keys(values))}`);
  }
  const value = values[name];
  console.log(typeof value === 'string' ? value : toJson(value));
}

/** Like `JSON.stringify`, but a component (a class, a function or an instance) is shown by its name. */
function toJson(setting: unknown): string {
  return JSON.stringify(setting, (_key, value: unknown) => {
    if (typeof value === 'function') return value.name;
    if (typeof value === 'bigint') return String(value);
    const isInstance = typeof value === 'object' && value !== null && !Array.isArray(value) && !isPlainObject(value);
    return isInstance ? componentName(value) : value;
  });
}
