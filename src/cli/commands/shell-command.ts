import { once } from 'node:events';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { start, type REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import { inspect } from 'node:util';
import { runInThisContext } from 'node:vm';
import { parse } from '@babel/parser';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import type { Crawler } from '../../crawler/crawler.js';
import { printError } from '../../crawler/process/report.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { trialCrawler, withOpenSpider } from '../../crawler/trial.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { fetchFor, type FetchFlags } from './fetch-command.js';
import { toUrl } from './target-url.js';
import { view } from './open-in-browser.js';

export interface ShellFlags extends FetchFlags {
  code?: string;
}

const HELP = `  response, request            the last page, and what asked for it
  await fetch(url or request)  download another; fetch(url, { redirect: false }) stays at a redirect
  await view()                 open the page in a browser
  spider, crawler, settings    and all that tscrapy exports, such as Request and LinkExtractor
  .exit or Ctrl-D              leave`;

export async function shellCommand(target: string | undefined, flags: ShellFlags): Promise<void> {
  const workspace = await Workspace.open(flags);
  const url = target === undefined ? undefined : toUrl(target);
  const crawler = trialCrawler(await workspace.spiderOrPlain(url, flags.spider), workspace.trialOptions());
  await withOpenSpider(crawler, async () => {
    const fetch = await furnish(crawler, flags.redirect);
    if (flags.code !== undefined) {
      if (url) await fetch(url);
      return print(await evaluate(flags.code));
    }
    // The shell still opens, since it is the place to find out why.
    const response = url && (await fetch(url).catch(printError));
    console.error(`${response ? `Fetched ${response.toString()}\n` : ''}${HELP}`);
    await converse(crawler.settings.get('SHELL_HISTORY_FILE') ?? join(homedir(), '.tscrapy_history'));
  });
}

/** The names are global, since objects of a context of the shell's own would not be plain objects to tscrapy. */
async function furnish(crawler: Crawler, redirects: boolean): Promise<(target: string) => Promise<Response>> {
  const offer = (names: object): void => {
    for (const [name, value] of Object.entries(names) as [string, unknown][]) {
      Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
    }
  };
  let last: Response | undefined;
  async function fetch(target: string | Request, { redirect = redirects } = {}): Promise<Response> {
    last = await fetchFor(crawler, target, redirect);
    offer({ response: last, request: last.request });
    return last;
  }
  const show = (response = last): Promise<string> =>
    response
      ? view(response)
      : Promise.reject(new TscrapyError('There is no page yet. Get one with await fetch(url).'));
  const { spider, settings } = crawler;
  offer({
    ...(await import('tscrapy')),
    crawler,
    spider,
    settings,
    fetch,
    view: show,
    response: undefined,
    request: undefined,
  });
  return fetch;
}

/** Gives the value of the code's last statement. */
async function evaluate(code: string): Promise<unknown> {
  let program;
  try {
    ({ program } = parse(code, { sourceType: 'module' }));
  } catch (error) {
    throw new UsageError(`The code after -c is not JavaScript: ${toError(error).message}`);
  }
  const final = program.body.at(-1) ?? program.directives.at(-1);
  const at = final?.type === 'ExpressionStatement' || final?.type === 'Directive' ? final.start! : undefined;
  const body = at === undefined ? code : `${code.slice(0, at)};return ${code.slice(at)}`;
  try {
    return await (runInThisContext(`(async () => {${body}\n})()`, '-c') as Promise<unknown>);
  } catch (error) {
    throw error instanceof TscrapyError ? error : new TscrapyError(String(error));
  }
}

function print(value: unknown): void {
  if (value === undefined) return;
  console.log(
    typeof value === 'string' ? value : inspect(value, { depth: 6, maxArrayLength: null, maxStringLength: null }),
  );
}

async function converse(historyFile: string): Promise<void> {
  const piped = process.stdin.isTTY ? undefined : new PassThrough();
  const repl = start({
    input: piped ?? process.stdin,
    output: process.stdout,
    prompt: piped ? '' : 'tscrapy> ',
    useGlobal: true,
    ignoreUndefined: true,
    writer: (value: unknown) =>
      value instanceof TscrapyError
        ? String(value)
        : inspect(value, { colors: !piped && process.stdout.hasColors?.() }),
    ...(piped && { terminal: false }),
  });
  const left = once(repl, 'exit');
  // With nowhere to show results the shell ends, or an endless input would keep it running.
  process.stdout.once('error', () => {
    // `feed` reads the next piped line at each prompt.
    repl.displayPrompt = () => {};
    repl.close();
  });
  if (piped) feed(repl, piped);
  else repl.setupHistory(historyFile, (error) => error && printError(error, 'warning'));
  await left;
}

/** Node's REPL would start on each piped line while the one before still awaits. */
function feed(repl: REPLServer, input: PassThrough): void {
  const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
  repl.displayPrompt = () =>
    void lines.next().then((next) => (next.done ? input.end() : input.write(`${next.value}\n`)));
  repl.displayPrompt();
}
