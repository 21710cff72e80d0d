import { InvalidArgumentError, type Command } from 'commander';
import { addFeedFlags, addSpiderFlags } from './flags.js';
import type { RedisFlags } from './redis-command.js';

const load = (): Promise<typeof import('./redis-command.js')> => import('./redis-command.js');

function toScore(text: string): number {
  if (text.trim() === '' || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It must be a number.');
  return Number(text);
}

/** Adds `tscrapy redis` and its subcommands. */
export function addRedisCommands(program: Command, setExitCode: (code: number) => void): void {
  const redis = program.command('redis').description("inspect and change a spider's crawl in Redis");
  const command = (name: string, description: string): Command =>
    addSpiderFlags(redis.command(name)).description(description).argument('<spider>', "a spider's name or file");

  command('status', 'show the queue, the workers and their leases, and what has failed')
    .option('--json', 'print JSON')
    .action(async (spider: string, flags: RedisFlags) => (await load()).status(spider, flags));
  command('requeue', 'queue again what has failed, and the start messages that were set aside').action(
    async (spider: string, flags: RedisFlags) => (await load()).requeue(spider, flags),
  );
  command('push', 'add start URLs for a RedisSpider')
    .argument('[messages...]', 'URLs, or JSON such as {"url": "…", "meta": {}}')
    .option('-f, --file <file>', 'read them from a list or a table, or - for stdin')
    .option('--score <number>', 'their score in a sorted set', toScore)
    .option('--raw', 'push them without checking that they are URLs')
    .action(async (spider: string, messages: string[], flags: RedisFlags) =>
      (await load()).push(spider, messages, flags),
    );
  addFeedFlags(command('export', "move the items of RedisPipeline's list into feeds")).action(
    async (spider: string, flags: RedisFlags) =>
      setExitCode(await (await import('./redis-export-command.js')).exportItems(spider, flags)),
  );
  command('flush', 'clear the queue, the seen set, the failures, the cookies and the stats')
    .option('--all', 'clear the start URLs and the items too')
    .action(async (spider: string, flags: RedisFlags) => (await load()).flush(spider, flags));
}
