import { printError } from '../../crawler/process/report.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { Exit } from '../terminal/exit-codes.js';

export async function listCommand(flags: SettingFlags): Promise<number> {
  const catalog = await (await Workspace.open(flags)).catalog();
  for (const name of catalog.names) console.log(name);
  for (const failure of catalog.failures) printError(failure);
  if (catalog.names.length === 0) console.error(catalog.contents);
  return catalog.failures.length > 0 ? Exit.failed : Exit.ok;
}
