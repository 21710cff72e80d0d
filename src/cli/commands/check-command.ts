import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { pluralize } from '../../base/text/wording.js';
import { escapeControls } from '../../crawler/log-text.js';
import { printError } from '../../crawler/process/print-error.js';
import type { CrawlFlags } from '../../crawler/project/flag-settings.js';
import { loadAllSpidersOfFile, SOURCE_FILE } from '../../crawler/project/spider-loader.js';
import { Workspace } from '../../crawler/project/workspace.js';
import type { Spider, SpiderClass } from '../../spiders/spider.js';
import { prepareCheck, type CheckOptions, type ContractCheck } from '../../testing/contracts/check.js';
import { describeResult, toJunit } from '../../testing/contracts/report.js';
import type { ContractResult } from '../../testing/contracts/runner.js';
import { ExitCode } from '../terminal/exit-codes.js';

/** The flags of `tscrapy check`. */
export interface CheckFlags extends CrawlFlags {
  list?: boolean;
  junit?: string;
  record?: boolean;
  offline?: boolean;
}

const print = (text: string): void => console.log(escapeControls(text));

/**
 * `tscrapy check`: runs the spiders' contracts, which are tests written as tags in the doc comments of callbacks.
 * Each target is a spider's name or file. `--record` also saves the responses as files (fixtures), and `--offline`
 * answers from those files. Returns the exit code.
 */
export async function checkCommand(targets: readonly string[], flags: CheckFlags): Promise<number> {
  const mode = chooseMode(flags);
  const workspace = await Workspace.open(flags);
  const { spiders, failures } = await findSpiders(workspace, targets);
  const results = failures.map((failure) => startFailure('project', failure));
  for (const result of results) print(describeResult(result));

  let listedCount = 0;
  for (const spider of spiders) {
    let spiderResults: readonly ContractResult[];
    try {
      const check = await prepareCheck(spider, checkOptions(workspace, mode));
      if (flags.list) {
        listContracts(check);
        // A plan is one test: a request for a callback, with the checks on its output. Tags that could not be parsed
        // (`malformed`) count as failures even in a listing.
        listedCount += check.plans.length;
        spiderResults = check.malformed;
      } else {
        spiderResults = await runCheck(check);
      }
    } catch (error) {
      if (error instanceof UsageError) throw error;
      spiderResults = [startFailure(spider.name, error)];
    }
    for (const result of spiderResults) print(describeResult(result));
    results.push(...spiderResults);
    const hasPassed = spiderResults.length > 0 && spiderResults.every(({ passed }) => passed);
    if (mode === 'record' && !flags.list && hasPassed) await warnIfReplayFails(spider, workspace);
  }

  if (flags.junit !== undefined) writeJunit(flags.junit, results);
  if (results.length + listedCount === 0) {
    const message =
      'There is no contract to run. Give a callback a doc comment with @url, such as /** @url https://… */.';
    printError(new TscrapyError(message));
    return ExitCode.failed;
  }
  const failedCount = results.filter(({ passed }) => !passed).length;
  const passedCount = results.length - failedCount;
  if (!flags.list) print(`\n${pluralize(results.length, 'contract')}: ${passedCount} passed, ${failedCount} failed.`);
  return failedCount > 0 ? ExitCode.failed : ExitCode.ok;
}

function chooseMode({ record, offline }: CheckFlags): CheckOptions['mode'] {
  if (record && offline) throw new UsageError('--record needs the network, and --offline has none. Give one of them.');
  if (record) return 'record';
  return offline ? 'offline' : 'live';
}

function checkOptions(workspace: Workspace, mode: CheckOptions['mode']): CheckOptions {
  // `trialOptions` has the project's settings and the command's flags, for a run that stores nothing.
  return { ...workspace.trialOptions(), mode, root: workspace.root };
}

/**
 * Returns the spiders that `targets` name, or all of the project's. `failures` has an error for each file of the
 * project that could not be loaded.
 */
async function findSpiders(
  workspace: Workspace,
  targets: readonly string[],
): Promise<{ spiders: Spider[]; failures: readonly Error[] }> {
  if (targets.length === 0) return workspace.loadCatalog();
  const spiders: Spider[] = [];
  for (const target of new Set(targets)) {
    if (SOURCE_FILE.test(target)) spiders.push(...(await loadAllSpidersOfFile(target)));
    else spiders.push(await workspace.findSpider(target));
  }
  return { spiders, failures: [] };
}

function listContracts({ spider, plans }: ContractCheck): void {
  for (const { source, contracts } of plans) {
    for (const { tag } of [source, ...contracts.map(({ clause }) => clause)]) {
      print(`${spider}.${source.callback}  ${tag}`);
    }
  }
}

async function runCheck(check: ContractCheck): Promise<readonly ContractResult[]> {
  const { results, fixturesDir, recordedCount } = await check.run();
  if (recordedCount > 0) console.error(`Recorded ${recordedCount} in ${relative('', fixturesDir)}`);
  return results;
}

/**
 * Runs the contracts again on the fixtures that have just been recorded. Fixtures leave out cookies and credentials,
 * which a callback may need, and the user should learn that now, while recording, and not in a later offline run.
 */
async function warnIfReplayFails(spider: Spider, workspace: Workspace): Promise<void> {
  const check = await prepareCheck(spider.constructor as SpiderClass, checkOptions(workspace, 'offline'));
  const { results } = await check.run();
  const failures = results.filter(({ passed }) => !passed).map(describeResult);
  if (failures.length === 0) return;
  printError(
    new TscrapyError(`On the fixtures, which hold no cookie or credential, these will fail:\n${failures.join('\n')}`),
    'warning',
  );
}

/**
 * Returns a failed result for a spider that cannot be loaded or opened, so that the other spiders are still checked.
 */
function startFailure(spider: string, error: unknown): ContractResult {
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
