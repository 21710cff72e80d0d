import type { Command } from 'commander';
import type { SearchFlags } from './search-command.js';

/** Adds `tscrapy search`, which imports its implementation only when it runs. */
export function addSearchCommands(program: Command): void {
  program
    .command('search')
    .description('search an index that crawl --index has made')
    .argument('<store>', 'a SQLite file or a postgres:// URL')
    .argument('<words...>', 'what a page must have. Words in double quotes must stand together')
    .option('--site <domain>', 'only this domain and its subdomains. It may carry a path')
    .option('--limit <number>', 'the most pages to show', '10')
    .option('--json', 'print an array of { url, title, snippet }')
    // A query may start with a dash. The command itself refuses what looks like a long flag.
    .allowUnknownOption()
    .action(async (store: string, words: string[], flags: SearchFlags) => {
      const { searchCommand } = await import('./search-command.js');
      await searchCommand(store, words, flags);
    });
}
