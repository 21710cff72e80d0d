import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { pluralize } from '../../base/text/wording.js';
import { printable } from '../../crawler/log-text.js';
import { printError } from '../../crawler/process/report.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { loadSpiderFiles, SOURCE_FILE } from '../../crawler/project/spider-loader.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { Spider, SpiderClass } from '../../spiders/spider.js';
import { prepareCheck, type Check } from '../../testing/contracts/check.js';
import { describeResult, toJunit } from '../../testing/contracts/report.js';
import type { ContractResult } from '../../testing/contracts/runner.js';
import { Exit } from '../terminal/exit-codes.js';

export interface CheckFlags extends CrawlFlags {
  list?: boolean;
  junit?: string;
  record?: boolean;
  offline?: boolean;
}

const print = (text: string): void => console.log(printable(text));

export async function checkCommand(targets: readonly string[], flags: CheckFlags): Promise<number> {
  if (flags.record && flags.offline) {
    throw new UsageError('--record needs the network, and --offline has none. Give one of them.');
  }
  const workspace = await Workspace.open(flags);
  const { spiders, failures } = await findSpiders(workspace, targets);
  const mode = flags.record ? 'record' : flags.offline ? 'offline' : 'live';
  const results = failures.map((failure) => broken('project', failure));
  let listed = 0;
  for (const result of results) print(describeResult(result));
  for (const spider of spiders) {
    let own: readonly ContractResult[];
    try {
      const check = await prepareCheck(spider, { ...workspace.trialOptions(), mode, root: workspace.root });
      if (flags.list) listed += check.plans.length;
      own = flags.list ? list(check) : await run(check);
    } catch (error) {
      if (error instanceof UsageError) throw error;
      own = [broken(spider.name, error)];
    }
    for (const result of own) print(describeResult(result));
    results.push(...own);
    if (mode === 'record' && !flags.list && own.length > 0 && own.every(({ passed }) => passed)) {
      await tryReplay(spider, workspace);
    }
  }

  const failed = results.filter(({ passed }) => !passed).length;
  if (flags.junit !== undefined) writeJunit(flags.junit, results);
  if (results.length + listed === 0) {
    printError(
      new TscrapyError(
        'There is no contract to run. Give a callback a doc comment with @url, such as /** @url https://… */.',
      ),
    );
    return Exit.failed;
  }
  if (!flags.list) {
    print(`\n${pluralize(results.length, 'contract')}: ${results.length - failed} passed, ${failed} failed.`);
  }
  return failed > 0 ? Exit.failed : Exit.ok;
}

async function findSpiders(
  workspace: Workspace,
  targets: readonly string[],
): Promise<{ spiders: Spider[]; failures: readonly Error[] }> {
  if (targets.length === 0) return workspace.catalog();
  const spiders: Spider[] = [];
  for (const target of new Set(targets)) {
    spiders.push(...(SOURCE_FILE.test(target) ? await loadSpiderFiles(target) : [await workspace.spider(target)]));
  }
  return { spiders, failures: [] };
}

function list({ spider, plans, malformed }: Check): readonly ContractResult[] {
  for (const { source, contracts } of plans) {
    for (const { tag } of [source, ...contracts.map(({ clause }) => clause)]) {
      print(`${spider}.${source.callback}  ${tag}`);
    }
  }
  return malformed;
}

async function run(check: Check): Promise<readonly ContractResult[]> {
  const { results, fixtures, recorded } = await check.run();
  if (recorded > 0) console.error(`Recorded ${recorded} in ${relative('', fixtures)}`);
  return results;
}

/** Fixtures lack what was secret, which a callback may need. That is best learnt while the site is at hand. */
async function tryReplay(spider: Spider, workspace: Workspace): Promise<void> {
  const options = { ...workspace.trialOptions(), mode: 'offline', root: workspace.root } as const;
  const { results } = await (await prepareCheck(spider.constructor as SpiderClass, options)).run();
  const failures = results.filter(({ passed }) => !passed).map(describeResult);
  if (failures.length === 0) return;
  printError(
    new TscrapyError(`On the fixtures, which hold no cookie or credential, these will fail:\n${failures.join('\n')}`),
    'warning',
  );
}

/** A spider that cannot be loaded or opened fails, and the others are still checked. */
function broken(spider: string, error: unknown): ContractResult {
  return {
    spider,
    callback: 'start',
    tag: '',
    file: '',
    line: 0,
    passed: false,
    expected: 'the spider to load and open',
    actual: toError(error).message,
  };
}

function writeJunit(file: string, results: readonly ContractResult[]): void {
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, toJunit(results));
  } catch (cause) {
    throw new TscrapyError(`Cannot write the JUnit report to ${file}: ${toError(cause).message}.`, { cause });
  }
}
