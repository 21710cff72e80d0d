import { printError } from '../../crawler/process/print-error.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { ExitCode } from '../terminal/exit-codes.js';

/** `tscrapy list`: prints the names of the project's spiders, and an error for each file that could not be loaded. */
export async function listCommand(flags: SettingFlags): Promise<number> {
  const workspace = await Workspace.open(flags);
  const catalog = await workspace.loadCatalog();
  for (const name of catalog.names) console.log(name);
  for (const failure of catalog.failures) printError(failure);
  if (catalog.names.length === 0) console.error(catalog.summary);
  return catalog.failures.length > 0 ? ExitCode.failed : ExitCode.ok;
}
