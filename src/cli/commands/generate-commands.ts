import { execSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { packageFile } from '../../base/own-file.js';
import { didYouMean } from '../../base/text/spelling.js';
import { version } from '../../base/version.js';
import type { SettingFlags } from '../../crawler/project/flag-settings.js';
import { SOURCE_FILE } from '../../crawler/project/spider-loader.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { addressOf, redact, type Address } from '../../http/url/url.js';
import { projectFiles, spiderTemplates, type SpiderFields } from '../templates/templates.js';

const PACKAGE_ROOT = fileURLToPath(packageFile('..'));
const TARBALL = `vendor/tscrapy-${version}.tgz`;

function checkName(kind: 'project' | 'spider', name: string): void {
  if (!/^[a-z\d][\w.-]*$/i.test(name) || SOURCE_FILE.test(name)) {
    throw new UsageError(
      `"${name}" cannot be the name of a ${kind}. Use letters, digits, "-" and "_", with no file extension.`,
    );
  }
}

/**
 * Writes all the files. If one of them exists and `force` is off, it writes none and throws. Each file's content comes
 * from a function, so that the slow packing of tscrapy's tarball is skipped in that case.
 */
function writeFiles(root: string, files: Record<string, () => string | Buffer>, force: boolean): void {
  const existing = Object.keys(files)
    .map((name) => join(root, name))
    .filter((path) => existsSync(path));
  if (existing.length > 0 && !force) {
    throw new UsageError(
      `Nothing was written, since this would overwrite ${existing.join(', ')}. --force allows that.`,
    );
  }
  try {
    // All the contents are made first, so that a failure there leaves no file behind.
    const contents = Object.entries(files).map(([name, makeContent]) => [name, makeContent()] as const);
    for (const [name, content] of contents) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), content);
    }
  } catch (cause) {
    throw new TscrapyError(`Cannot write to ${root}: ${toError(cause).message}`, { cause });
  }
}

/** `tscrapy startproject`: creates a project in `folder`, which by default has the project's name. */
export function startProjectCommand(name: string, folder: string | undefined, { force = false }): void {
  checkName('project', name);
  if (name.toLowerCase() === 'tscrapy') {
    throw new UsageError('A project cannot be named tscrapy, since it depends on that.');
  }
  const root = folder ?? name;
  const files: Record<string, () => string | Buffer> = {};
  for (const [path, text] of Object.entries(projectFiles(name, `file:${TARBALL}`))) files[path] = () => text;
  files[TARBALL] = packTscrapy;
  writeFiles(root, files, force);
  console.log(
    `Made the project in ${root}. Next:\n  cd ${root}\n  npm install\n  npm start\n  npx tscrapy genspider NAME DOMAIN`,
  );
}

/**
 * Returns a tarball of the running tscrapy. A new project depends on this tarball, and so can be installed on any
 * machine.
 */
function packTscrapy(): Buffer {
  const packageCopy = mkdtempSync(join(tmpdir(), 'tscrapy-pack-'));
  try {
    // The package is packed without its scripts, because npm would run the build and an installed package has no
    // source.
    const manifest = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')) as object;
    writeFileSync(
      join(packageCopy, 'package.json'),
      JSON.stringify({ ...manifest, scripts: undefined, devDependencies: undefined }, null, 2),
    );
    for (const name of ['dist', 'LICENSE']) {
      cpSync(join(PACKAGE_ROOT, name), join(packageCopy, name), { recursive: true });
    }
    execSync('npm pack --silent --pack-destination .', { cwd: packageCopy, stdio: 'pipe' });
    return readFileSync(join(packageCopy, `tscrapy-${version}.tgz`));
  } finally {
    rmSync(packageCopy, { recursive: true, force: true });
  }
}

/** `tscrapy genspider`: creates a spider's file from a template. `site` is a domain or a URL. */
export async function genSpiderCommand(
  name: string,
  site: string,
  flags: SettingFlags & { template: string; force?: boolean },
): Promise<void> {
  const { template, force = false } = flags;
  checkName('spider', name);
  checkTemplate(template);
  const address = parseSite(site);
  const workspace = await Workspace.open(flags);
  const spiderModules = workspace.settings().get('SPIDER_MODULES');
  const folder = spiderModules.find((module) => !SOURCE_FILE.test(module)) ?? 'spiders';
  const file = relative('', resolve(workspace.root, folder, `${name}.ts`));
  const catalog = await workspace.loadCatalog();
  const otherFile = catalog.filesOf(name).find((path) => path !== file);
  if (otherFile) throw new UsageError(`${otherFile} has a spider named "${name}" already. Choose another name.`);

  const fields = toSpiderFields(name, address);
  writeFiles('.', { [file]: () => spiderTemplates[template]!(fields) }, force);
  console.log(`Made the spider in ${file}. Run it with: npx tscrapy crawl ${name}`);
}

function checkTemplate(template: string): void {
  const names = Object.keys(spiderTemplates);
  if (names.includes(template)) return;
  const hint = didYouMean(template, names) || ` They are: ${names.join(', ')}.`;
  throw new UsageError(`There is no template "${template}".${hint}`);
}

function toSpiderFields(name: string, { hostname, bare: url }: Address): SpiderFields {
  const quote = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  return {
    className: toClassName(name),
    name: quote(name),
    // `www.` is removed unless only a top-level domain would be left.
    domain: quote(hostname.replace(/^www\.(?=.+\.)/, '')),
    url: quote(url),
    contractUrl: url.replaceAll('*/', '%2A/'),
  };
}

/** Converts a name such as `used-books` to `UsedBooksSpider`. */
function toClassName(spiderName: string): string {
  const words = spiderName.split(/[^a-z\d]+/i);
  const stem = words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join('');
  // A class's name cannot start with a digit, or equal a name that a template imports, such as `CrawlSpider`.
  const needsPrefix = /^\d|^(?:Crawl|Redis|Sitemap)$/.test(stem);
  return `${needsPrefix ? 'My' : ''}${stem}Spider`;
}

function parseSite(site: string): Address {
  const url = site.includes('://') ? site : `https://${site}`;
  if (!URL.canParse(url) || !addressOf(url).isWeb) {
    throw new UsageError(`"${redact(site)}" is neither a domain nor an http or https URL.`);
  }
  return addressOf(url);
}
