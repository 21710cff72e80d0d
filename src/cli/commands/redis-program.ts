import { InvalidArgumentError, type Command } from 'commander';
import { addFeedFlags, addSpiderFlags } from './flags.js';
import type { RedisFlags } from './redis-command.js';

function parseScore(text: string): number {
  if (text.trim() === '' || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It must be a number.');
  return Number(text);
}

/** Adds `tscrapy redis` and its subcommands. Each imports its implementation only when it runs. */
export function addRedisCommands(program: Command, setExitCode: (code: number) => void): void {
  const redis = program.command('redis').description("inspect and change a spider's crawl in Redis");
  const addSubcommand = (name: string, description: string): Command =>
    addSpiderFlags(redis.command(name)).description(description).argument('<spider>', "a spider's name or file");

  addSubcommand('status', 'show the queue, the workers and their leases, and what has failed')
    .option('--json', 'print JSON')
    .action(async (spider: string, flags: RedisFlags) => {
      const { statusCommand } = await import('./redis-command.js');
      await statusCommand(spider, flags);
    });
  addSubcommand('requeue', 'queue again what has failed, and the start messages that were set aside').action(
    async (spider: string, flags: RedisFlags) => {
      const { requeueCommand } = await import('./redis-command.js');
      await requeueCommand(spider, flags);
    },
  );
  addSubcommand('push', 'add start URLs for a RedisSpider')
    .argument('[messages...]', 'URLs, or JSON such as {"url": "…", "meta": {}}')
    .option('-f, --file <file>', 'read them from a list or a table, or - for stdin')
    .option('--score <number>', 'their score in a sorted set', parseScore)
    .option('--raw', 'push them without checking that they are URLs')
    .action(async (spider: string, messages: string[], flags: RedisFlags) => {
      const { pushCommand } = await import('./redis-command.js');
      await pushCommand(spider, messages, flags);
    });
  addFeedFlags(addSubcommand('export', "move the items of RedisPipeline's list into feeds")).action(
    async (spider: string, flags: RedisFlags) => {
      const { exportCommand } = await import('./redis-export-command.js');
      setExitCode(await exportCommand(spider, flags));
    },
  );
  addSubcommand('flush', 'clear the queue, the seen set, the failures, the cookies and the stats')
    .option('--all', 'clear the start URLs and the items too')
    .action(async (spider: string, flags: RedisFlags) => {
      const { flushCommand } = await import('./redis-command.js');
      await flushCommand(spider, flags);
    });
}
