import type { Command } from 'commander';
import type { CheckFlags } from './check-command.js';
import type { FetchFlags } from './fetch-command.js';
import { addArgumentFlags, addFeedFlags, addLogFlags, addSettingFlags, addSpiderFlags, parseCount } from './flags.js';
import type { ParseFlags } from './parse-command.js';
import type { ShellFlags } from './shell-command.js';
import type { StatsFlags } from './stats-command.js';

/** Adds the commands that help to write, check and watch spiders. Each imports its implementation only when it runs. */
export function addToolCommands(program: Command, setExitCode: (code: number) => void): void {
  addTrialCommands(program, setExitCode);
  addGenerateCommands(program);
  addStatsCommand(program);
}

/** Adds the commands that try a spider out without running its whole crawl. */
function addTrialCommands(program: Command, setExitCode: (code: number) => void): void {
  const addCommand = (name: string, description: string): Command =>
    addLogFlags(addArgumentFlags(program.command(name))).description(description);
  const addUrlCommand = (name: string, description: string): Command =>
    addCommand(name, description).option(
      '--spider <name or file>',
      'the spider to use, in place of the one for that domain',
    );
  const addFetchCommand = (name: string, description: string): Command =>
    addUrlCommand(name, description).option('--no-redirect', 'follow no redirect');

  addCommand('check', "run the contracts in the doc comments of spiders' callbacks")
    .argument('[targets...]', "spiders' names or files; by default all of the project")
    .option('-l, --list', 'only list the contracts')
    .option('--junit <file>', 'also write the results as JUnit XML')
    .option('--record', 'save the responses as fixtures')
    .option('--offline', 'run on the fixtures, with no network')
    .action(async (targets: string[], flags: CheckFlags) => {
      const { checkCommand } = await import('./check-command.js');
      setExitCode(await checkCommand(targets, flags));
    });
  addFetchCommand('shell', 'try selectors and requests in a REPL')
    .argument('[url or file]', 'a page to fetch first')
    .option('-c, --code <code>', 'print the value of this code, and leave')
    .action(async (target: string | undefined, flags: ShellFlags) => {
      const { shellCommand } = await import('./shell-command.js');
      await shellCommand(target, flags);
    });
  addFeedFlags(addUrlCommand('parse', 'print the items and requests that a spider makes of a page'))
    .argument('<url or file>')
    .option('-c, --callback <name>', 'the callback to use')
    .option('-r, --rules', "choose the callback by the CrawlSpider's rules")
    .option('-d, --depth <levels>', 'how many levels of pages to fetch', parseCount, 1)
    .option('--cbkwargs <json>', "the callback's second argument")
    .option('-m, --meta <json>', "the request's meta")
    .option('--pipelines', 'pass the items through the pipelines')
    .option('--json', 'print JSON: a list with the items and requests of each level')
    .action(async (target: string, flags: ParseFlags) => {
      const { parseCommand } = await import('./parse-command.js');
      setExitCode(await parseCommand(target, flags));
    });
  addFetchCommand('fetch', 'print a page as the crawler gets it')
    .argument('<url>')
    .option('--headers', 'print the headers of the request and the response instead')
    .action(async (target: string, flags: FetchFlags) => {
      const { fetchCommand } = await import('./fetch-command.js');
      setExitCode(await fetchCommand(target, flags));
    });
  addFetchCommand('view', 'open a page in a browser as the crawler gets it')
    .argument('<url>')
    .action(async (target: string, flags: FetchFlags) => {
      const { viewCommand } = await import('./fetch-command.js');
      setExitCode(await viewCommand(target, flags));
    });
}

function addGenerateCommands(program: Command): void {
  program
    .command('startproject')
    .description('make a new project')
    .argument('<name>')
    .argument('[folder]', 'by default one of that name')
    .option('--force', 'overwrite files that exist')
    .action(async (name: string, folder: string | undefined, flags: { force?: boolean }) => {
      const { startProjectCommand } = await import('./generate-commands.js');
      startProjectCommand(name, folder, flags);
    });
  addSettingFlags(program.command('genspider'))
    .description('make a new spider')
    .argument('<name>')
    .argument('<domain or url>')
    .option('-t, --template <name>', 'basic, crawl, sitemap or redis', 'basic')
    .option('--force', 'overwrite its file if that exists')
    .action(async (name: string, site: string, flags: { template: string }) => {
      const { genSpiderCommand } = await import('./generate-commands.js');
      await genSpiderCommand(name, site, flags);
    });
}

function addStatsCommand(program: Command): void {
  addSpiderFlags(program.command('stats'))
    .description('show recent runs side by side, with their changes')
    .argument('[spider]', 'by default every spider')
    .option('-n, --runs <count>', 'how many runs of each', parseCount, 4)
    .option('--all', 'show every stat')
    .option('--json', 'print the records as JSON')
    .action(async (spider: string | undefined, flags: StatsFlags) => {
      const { statsCommand } = await import('./stats-command.js');
      await statsCommand(spider, flags);
    });
}
