import { existsSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type { SettingsLayer } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import { isPlainObject } from '../../base/options.js';
import { importFile } from '../import-file.js';

const CONFIG_FILES = ['ts', 'mts', 'js', 'mjs', 'cjs'].map((extension) => `tscrapy.config.${extension}`);

/** A folder of spiders with its settings. */
export interface Project {
  readonly root: string;
  /** The settings of the project's config file. */
  readonly config: SettingsLayer;
}

/**
 * Finds the nearest config file in or above the current folder. If there is none, the current folder is the project.
 */
export async function findProject(): Promise<Project> {
  for (let root = process.cwd(); ; root = dirname(root)) {
    const path = CONFIG_FILES.map((name) => join(root, name)).find((candidate) => existsSync(candidate));
    if (path) return { root, config: await readConfig(relative('', path)) };
    const isTopFolder = root === dirname(root);
    if (isTopFolder) return { root: process.cwd(), config: { source: 'no config file', values: {} } };
  }
}

async function readConfig(source: string): Promise<SettingsLayer> {
  const { default: values } = await importFile(source);
  if (isPlainObject(values)) return { source, values };
  throw new UsageError(`${source} must have its settings as its default export: export default defineSettings({ … }).`);
}
