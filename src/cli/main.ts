import { Command, CommanderError } from 'commander';
import { UsageError } from '../base/errors/errors.js';
import { version } from '../base/version.js';
import { printError } from '../crawler/process/print-error.js';
import type { CrawlFlags, SettingFlags } from '../crawler/project/flag-settings.js';
import type { FailedFlags } from './commands/failed-command.js';
import { addCrawlFlags, addSettingFlags, addSpiderFlags, addWorkersFlag, parseCount } from './commands/flags.js';
import { addRedisCommands } from './commands/redis-program.js';
import { addSearchCommands } from './commands/search-program.js';
import { addServerCommands } from './commands/server-program.js';
import { addToolCommands } from './commands/tools-program.js';
import { ExitCode } from './terminal/exit-codes.js';

const EXIT_HELP = `
Exit codes:
  0         finished, or stopped by a limit that you set
  1         could not start or write its output, or every request failed
  2         wrong usage
  3         finished, but a callback, middleware or pipeline threw
  4         incomplete: a host was given up on, or requests were set aside
  130, 143  interrupted`;

/**
 * Runs a command line and returns its exit code.
 * Each command imports its implementation only when it runs, so that the other commands start quickly.
 */
export async function main(argv: readonly string[]): Promise<number> {
  let exitCode: number = ExitCode.ok;
  function setExitCode(code: number): void {
    exitCode = code;
  }
  const program = new Command('tscrapy')
    .description('Crawl web sites with spiders written in TypeScript.')
    .version(version)
    .showHelpAfterError('(add --help for usage)')
    .exitOverride();

  addCrawlCommands(program, argv.slice(2), setExitCode);
  addProjectCommands(program, setExitCode);
  addToolCommands(program, setExitCode);
  addRedisCommands(program, setExitCode);
  addSearchCommands(program);
  addServerCommands(program, setExitCode);
  addVersionCommand(program);

  try {
    await program.parseAsync(argv);
    return exitCode;
  } catch (error) {
    // Commander has printed its own message.
    if (error instanceof CommanderError) return error.exitCode === 0 ? ExitCode.ok : ExitCode.usage;
    printError(error);
    return error instanceof UsageError ? ExitCode.usage : ExitCode.failed;
  }
}

/** Adds `crawl`, `runspider` and `failed`. `args` are the arguments as the user typed them. */
function addCrawlCommands(program: Command, args: readonly string[], setExitCode: (code: number) => void): void {
  const addCrawlCommand = (name: string, { isFile }: { isFile: boolean }): Command =>
    addCrawlFlags(program.command(name))
      .addHelpText('after', EXIT_HELP)
      .action(async (target: string, flags: CrawlFlags) => {
        const { crawlCommand } = await import('./commands/crawl-command.js');
        setExitCode(await crawlCommand({ target, flags, isFile, args }));
      });

  addCrawlCommand('crawl', { isFile: false })
    .description('run a spider')
    .argument(
      '<target>',
      "a spider's name, its file, or a URL for the project's spider of that domain or else the site spider",
    );
  addCrawlCommand('runspider', { isFile: true })
    .description('run the spider in a file')
    .argument('<file>', 'a TypeScript or JavaScript file');
  addSpiderFlags(program.command('failed'))
    .description('list what has failed in a stored crawl and is kept for --retry-failed')
    .argument('<spider>', "a spider's name or file, or the URL that was crawled")
    .option('--spider <name>', 'the spider that was used for a URL, or among those of a file')
    .option('--json', 'print every failure, as a JSON array')
    .action(async (spider: string, flags: FailedFlags) => {
      const { failedCommand } = await import('./commands/failed-command.js');
      await failedCommand(spider, flags);
    });
}

/** Adds `list`, `settings` and `bench`. */
function addProjectCommands(program: Command, setExitCode: (code: number) => void): void {
  addSettingFlags(program.command('list'))
    .description("print the names of the project's spiders")
    .action(async (flags: SettingFlags) => {
      const { listCommand } = await import('./commands/list-command.js');
      setExitCode(await listCommand(flags));
    });
  addSettingFlags(program.command('settings'))
    .description('print the settings in force')
    .option('--get <name>', 'print only this value')
    .option('--spider <name or file>', "include this spider's customSettings")
    .action(async (flags: SettingFlags) => {
      const { settingsCommand } = await import('./commands/settings-command.js');
      await settingsCommand(flags);
    });
  addWorkersFlag(addSettingFlags(program.command('bench')))
    .description('crawl a built-in site on loopback, and print the pages a second')
    .option('--pages <n>', 'the size of the site', parseCount, 5000)
    .action(async (flags: CrawlFlags & { pages: number }) => {
      const { benchCommand } = await import('./commands/bench/bench-command.js');
      setExitCode(await benchCommand(flags));
    });
}

function addVersionCommand(program: Command): void {
  program
    .command('version')
    .description('print the version')
    .option('-v, --verbose', 'add those of Node.js and the platform')
    .action(({ verbose }: { verbose?: boolean }) => {
      const lines = [`tscrapy ${version}`];
      if (verbose) lines.push(`Node.js ${process.versions.node}`, `${process.platform} ${process.arch}`);
      console.log(lines.join('\n'));
    });
}
