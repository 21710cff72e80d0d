import type { Command } from 'commander';
import type { CheckFlags } from './check-command.js';
import type { FetchFlags } from './fetch-command.js';
import { addArgumentFlags, addFeedFlags, addLogFlags, addSettingFlags, addSpiderFlags, toCount } from './flags.js';
import type { ParseFlags } from './parse-command.js';
import type { ShellFlags } from './shell-command.js';
import type { StatsFlags } from './stats-command.js';

/** Adds the commands with which spiders are written, checked and watched. */
export function addToolCommands(program: Command, setExitCode: (code: number) => void): void {
  const trial = (name: string, description: string): Command =>
    addLogFlags(addArgumentFlags(program.command(name))).description(description);
  const onUrl = (name: string, description: string): Command =>
    trial(name, description).option(
      '--spider <name or file>',
      'the spider to use, in place of the one for that domain',
    );
  const fetching = (name: string, description: string): Command =>
    onUrl(name, description).option('--no-redirect', 'follow no redirect');

  trial('check', "run the contracts in the doc comments of spiders' callbacks")
    .argument('[targets...]', "spiders' names or files; by default all of the project")
    .option('-l, --list', 'only list the contracts')
    .option('--junit <file>', 'also write the results as JUnit XML')
    .option('--record', 'save the responses as fixtures')
    .option('--offline', 'run on the fixtures, with no network')
    .action(async (targets: string[], flags: CheckFlags) =>
      setExitCode(await (await import('./check-command.js')).checkCommand(targets, flags)),
    );
  fetching('shell', 'try selectors and requests in a REPL')
    .argument('[url or file]', 'a page to fetch first')
    .option('-c, --code <code>', 'print the value of this code, and leave')
    .action(async (target: string | undefined, flags: ShellFlags) =>
      (await import('./shell-command.js')).shellCommand(target, flags),
    );
  addFeedFlags(onUrl('parse', 'print the items and requests that a spider makes of a page'))
    .argument('<url or file>')
    .option('-c, --callback <name>', 'the callback to use')
    .option('-r, --rules', "choose the callback by the CrawlSpider's rules")
    .option('-d, --depth <levels>', 'how many levels of pages to fetch', toCount, 1)
    .option('--cbkwargs <json>', "the callback's second argument")
    .option('-m, --meta <json>', "the request's meta")
    .option('--pipelines', 'pass the items through the pipelines')
    .option('--json', 'print JSON: a list with the items and requests of each level')
    .action(async (target: string, flags: ParseFlags) =>
      setExitCode(await (await import('./parse-command.js')).parseCommand(target, flags)),
    );
  fetching('fetch', 'print a page as the crawler gets it')
    .argument('<url>')
    .option('--headers', 'print the headers of the request and the response instead')
    .action(async (target: string, flags: FetchFlags) =>
      setExitCode(await (await import('./fetch-command.js')).fetchCommand(target, flags)),
    );
  fetching('view', 'open a page in a browser as the crawler gets it')
    .argument('<url>')
    .action(async (target: string, flags: FetchFlags) =>
      setExitCode(await (await import('./fetch-command.js')).viewCommand(target, flags)),
    );

  program
    .command('startproject')
    .description('make a new project')
    .argument('<name>')
    .argument('[folder]', 'by default one of that name')
    .option('--force', 'overwrite files that exist')
    .action(async (name: string, folder: string | undefined, flags: { force?: boolean }) =>
      (await import('./generate-commands.js')).startProject(name, folder, flags),
    );
  addSettingFlags(program.command('genspider'))
    .description('make a new spider')
    .argument('<name>')
    .argument('<domain or url>')
    .option('-t, --template <name>', 'basic, crawl, sitemap or redis', 'basic')
    .option('--force', 'overwrite its file if that exists')
    .action(async (name: string, site: string, flags: { template: string }) =>
      (await import('./generate-commands.js')).genSpider(name, site, flags),
    );
  addSpiderFlags(program.command('stats'))
    .description('show recent runs side by side, with their changes')
    .argument('[spider]', 'by default every spider')
    .option('-n, --runs <count>', 'how many runs of each', toCount, 4)
    .option('--all', 'show every stat')
    .option('--json', 'print the records as JSON')
    .action(async (spider: string | undefined, flags: StatsFlags) =>
      (await import('./stats-command.js')).statsCommand(spider, flags),
    );
}
