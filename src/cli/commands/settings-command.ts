import { componentName } from '../../api/components.js';
import { hideSecrets } from '../../api/settings/secrets.js';
import { UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { didYouMean } from '../../base/text/spelling.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';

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
    const shown = hideSecrets(JSON.parse(toJson(values))) as Record<string, unknown>;
    for (const name of Object.keys(shown).sort()) console.log(`${name} = ${JSON.stringify(shown[name])}`);
    return;
  }
  if (!Object.hasOwn(values, get)) {
    throw new UsageError(`There is no setting ${get}.${didYouMean(get, Object.keys(values))}`);
  }
  console.log(typeof values[get] === 'string' ? values[get] : toJson(values[get]));
}

/** Components show by name. */
function toJson(setting: unknown): string {
  return JSON.stringify(setting, (_name, value: unknown) => {
    if (typeof value === 'function') return value.name;
    const instance = typeof value === 'object' && value !== null && !Array.isArray(value) && !isPlainObject(value);
    return instance ? componentName(value) : typeof value === 'bigint' ? String(value) : value;
  });
}
