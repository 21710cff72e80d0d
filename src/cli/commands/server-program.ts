import type { Command } from 'commander';
import { addLogFlags, addSettingFlags } from './flags.js';
import type { ServeFlags } from './serve-command.js';
import type { SitesFlags } from './sites-command.js';

const SCHEDULE_HELP = `
A schedule is five fields of cron (minute, hour, day, month, weekday), in UTC unless
its row has a timezone. Weekday 0 is Sunday; names such as MON are safer.`;

/** Adds `tscrapy serve` and `tscrapy sites`. Each imports its implementation only when it runs. */
export function addServerCommands(program: Command, setExitCode: (code: number) => void): void {
  addLogFlags(addSettingFlags(program.command('serve')))
    .description("run the project's spiders on demand and on schedules, with an API and a dashboard")
    .option('--sites <file>', 'a JSON or CSV file of sites and their schedules')
    .option('--port <number>', 'the port to listen on (default: 6800)')
    .option('--host <address>', 'the address to listen on; any but loopback needs a token (default: 127.0.0.1)')
    .option('--token <token>', 'what callers must send; TSCRAPY_SERVER_TOKEN keeps it off the command line')
    .option('--max-jobs <number>', 'the most jobs to run at once (default: 4)')
    .option('--in-process', 'run the jobs inside the service, not in processes of their own')
    .option('--redis <url>', 'the Redis through which services share their jobs and schedule')
    .addHelpText('after', SCHEDULE_HELP)
    .action(async (flags: ServeFlags) => {
      const { serveCommand } = await import('./serve-command.js');
      setExitCode(await serveCommand(flags));
    });
  addSettingFlags(program.command('sites'))
    .description('check a sites file, and list its sites with their next runs')
    .argument('<file>', 'a JSON or CSV file')
    .option('--json', 'print a JSON array')
    .addHelpText('after', SCHEDULE_HELP)
    .action(async (file: string, flags: SitesFlags) => {
      const { sitesCommand } = await import('./sites-command.js');
      setExitCode(await sitesCommand(file, flags));
    });
}
