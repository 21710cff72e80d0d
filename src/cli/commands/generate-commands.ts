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
import { projectFiles, spiderTemplates } from '../templates/templates.js';

const PACKAGE_ROOT = fileURLToPath(packageFile('..'));
const TARBALL = `vendor/tscrapy-${version}.tgz`;

function checkName(what: string, name: string): void {
  if (!/^[a-z\d][\w.-]*$/i.test(name) || SOURCE_FILE.test(name)) {
    throw new UsageError(
      `"${name}" cannot be the name of a ${what}. Use letters, digits, "-" and "_", with no file extension.`,
    );
  }
}

/** Writes all the files, or none if one is in the way. */
function writeFiles(root: string, files: Record<string, () => string | Buffer>, force: boolean): void {
  const taken = Object.keys(files)
    .map((name) => join(root, name))
    .filter((path) => existsSync(path));
  if (taken.length > 0 && !force) {
    throw new UsageError(`Nothing was written, since this would overwrite ${taken.join(', ')}. --force allows that.`);
  }
  try {
    for (const [name, content] of Object.entries(files).map(([path, make]) => [path, make()] as const)) {
      mkdirSync(dirname(join(root, name)), { recursive: true });
      writeFileSync(join(root, name), content);
    }
  } catch (cause) {
    throw new TscrapyError(`Cannot write to ${root}: ${toError(cause).message}`, { cause });
  }
}

export function startProject(name: string, folder: string | undefined, { force = false }): void {
  checkName('project', name);
  if (name.toLowerCase() === 'tscrapy') {
    throw new UsageError('A project cannot be named tscrapy, since it depends on that.');
  }
  const texts = Object.entries(projectFiles(name, `file:${TARBALL}`)).map(
    ([path, text]) => [path, () => text] as const,
  );
  writeFiles(folder ?? name, { ...Object.fromEntries(texts), [TARBALL]: packSelf }, force);
  console.log(
    `Made the project in ${folder ?? name}. Next:\n  cd ${folder ?? name}\n  npm install\n  npm start\n  npx tscrapy genspider NAME DOMAIN`,
  );
}

/** The project carries the very tscrapy that made it, and so installs on any machine. */
function packSelf(): Buffer {
  const copy = mkdtempSync(join(tmpdir(), 'tscrapy-pack-'));
  try {
    // From a copy with no scripts, since npm would run the build, and an installed package has no source.
    const manifest = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')) as object;
    writeFileSync(
      join(copy, 'package.json'),
      JSON.stringify({ ...manifest, scripts: undefined, devDependencies: undefined }, null, 2),
    );
    for (const name of ['dist', 'LICENSE']) cpSync(join(PACKAGE_ROOT, name), join(copy, name), { recursive: true });
    execSync('npm pack --silent --pack-destination .', { cwd: copy, stdio: 'pipe' });
    return readFileSync(join(copy, `tscrapy-${version}.tgz`));
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

export async function genSpider(
  name: string,
  site: string,
  flags: SettingFlags & { template: string; force?: boolean },
): Promise<void> {
  const names = Object.keys(spiderTemplates);
  const { template, force = false } = flags;
  checkName('spider', name);
  if (!names.includes(template)) {
    throw new UsageError(
      `There is no template "${template}".${didYouMean(template, names) || ` They are: ${names.join(', ')}.`}`,
    );
  }
  const { hostname, bare } = siteAddress(site);
  const workspace = await Workspace.open(flags);
  const folder =
    workspace
      .settings()
      .get('SPIDER_MODULES')
      .find((module) => !SOURCE_FILE.test(module)) ?? 'spiders';
  const file = relative('', resolve(workspace.root, folder, `${name}.ts`));
  const other = (await workspace.catalog()).filesOf(name).find((path) => path !== file);
  if (other) throw new UsageError(`${other} has a spider named "${name}" already. Choose another name.`);

  const quote = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  const words = name
    .split(/[^a-z\d]+/i)
    .map((word) => word.charAt(0).toUpperCase() + word.slice(1))
    .join('');
  // With the suffix it is the name of nothing that the template imports, but for these.
  const className = `${/^\d|^(?:Crawl|Redis|Sitemap)$/.test(words) ? 'My' : ''}${words}Spider`;
  const fields = {
    className,
    name: quote(name),
    domain: quote(hostname.replace(/^www\.(?=.+\.)/, '')),
    url: quote(bare),
    contractUrl: bare.replaceAll('*/', '%2A/'),
  };
  writeFiles('.', { [file]: () => spiderTemplates[template]!(fields) }, force);
  console.log(`Made the spider in ${file}. Run it with: npx tscrapy crawl ${name}`);
}

function siteAddress(site: string): Address {
  const url = site.includes('://') ? site : `https://${site}`;
  if (!URL.canParse(url) || !addressOf(url).isWeb) {
    throw new UsageError(`"${redact(site)}" is neither a domain nor an http or https URL.`);
  }
  return addressOf(url);
}
