import { once } from 'node:events';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { start, type REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import { inspect } from 'node:util';
import { runInThisContext } from 'node:vm';
import { parse } from '@babel/parser';
import type { Program } from '@babel/types';
import { toError, TscrapyError, UsageError } from '../../base/errors/errors.js';
import type { Crawler } from '../../crawler/crawler.js';
import { printError } from '../../crawler/process/print-error.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { noStartRequests, createTrialCrawler, withOpenSpider } from '../../crawler/trial.js';
import type { Request } from '../../http/request.js';
import type { Response } from '../../http/response.js';
import { fetchDirectly, type FetchFlags } from './fetch-command.js';
import { openInBrowser } from './open-in-browser.js';
import { toUrl } from './target-url.js';

/** The flags of `tscrapy shell`. */
export interface ShellFlags extends FetchFlags {
  code?: string;
}

const HELP = `  response, request            the last page, and what asked for it
  await fetch(url or request)  download another; fetch(url, { redirect: false }) stays at a redirect
  await view()                 open the page in a browser
  spider, crawler, settings    and all that tscrapy exports, such as Request and LinkExtractor
  .exit or Ctrl-D              leave`;

/** `tscrapy shell`: opens a REPL with an open spider and a fetched page, or evaluates the code that `-c` gives. */
export async function shellCommand(target: string | undefined, flags: ShellFlags): Promise<void> {
  const workspace = await Workspace.open(flags);
  const url = target === undefined ? undefined : toUrl(target);
  const spider = await workspace.findSpiderOrDefault(url, flags.spider);
  // A trial crawler has the project's settings and middlewares, but stores nothing. `withOpenSpider` opens it, runs the
  // function in place of a crawl, and closes it.
  const crawler = createTrialCrawler(spider, workspace.trialOptions(), { startRequests: noStartRequests });
  await withOpenSpider(crawler, async () => {
    const fetch = await defineShellGlobals(crawler, flags.redirect);
    if (flags.code !== undefined) {
      if (url) await fetch(url);
      printResult(await evaluate(flags.code));
      return;
    }
    // If the fetch fails, the shell still opens, so that the user can find out why.
    const response = url ? await fetch(url).catch(printError) : undefined;
    if (response) console.error(`Fetched ${response.toString()}`);
    console.error(HELP);
    await runRepl(crawler.settings.get('SHELL_HISTORY_FILE') ?? join(homedir(), '.tscrapy_history'));
  });
}

/**
 * Defines the names that the user's code can use, and returns the shell's `fetch`.
 * The names are real globals, because tscrapy would not recognize the objects of another VM context as plain objects.
 */
async function defineShellGlobals(
  crawler: Crawler,
  followsRedirects: boolean,
): Promise<(target: string) => Promise<Response>> {
  let lastResponse: Response | undefined;

  async function fetch(target: string | Request, { redirect = followsRedirects } = {}): Promise<Response> {
    lastResponse = await fetchDirectly(crawler, target, redirect);
    defineGlobals({ response: lastResponse, request: lastResponse.request });
    return lastResponse;
  }

  async function view(response = lastResponse): Promise<string> {
    if (!response) throw new TscrapyError('There is no page yet. Get one with await fetch(url).');
    return openInBrowser(response);
  }

  const library = await import('tscrapy');
  const { spider, settings } = crawler;
  defineGlobals({ ...library, crawler, spider, settings, fetch, view, response: undefined, request: undefined });
  return fetch;
}

function defineGlobals(values: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(values)) {
    Object.defineProperty(globalThis, name, { value, writable: true, configurable: true });
  }
}

/** Runs code that may use `await`, and returns the value of its last statement. */
async function evaluate(code: string): Promise<unknown> {
  const body = returnLastExpression(code);
  try {
    return await (runInThisContext(`(async () => {${body}\n})()`, '-c') as Promise<unknown>);
  } catch (error) {
    throw error instanceof TscrapyError ? error : new TscrapyError(String(error));
  }
}

/** Inserts `return` before the last statement of `code`, if that statement is an expression. */
function returnLastExpression(code: string): string {
  let program: Program;
  try {
    program = parse(code, { sourceType: 'module' }).program;
  } catch (error) {
    throw new UsageError(`The code after -c is not JavaScript: ${toError(error).message}`);
  }
  // Code that is only a string literal is parsed as a directive, like 'use strict'.
  const last = program.body.at(-1) ?? program.directives.at(-1);
  if (last?.type !== 'ExpressionStatement' && last?.type !== 'Directive') return code;
  return `${code.slice(0, last.start!)};return ${code.slice(last.start!)}`;
}

function printResult(value: unknown): void {
  if (value === undefined) return;
  console.log(
    typeof value === 'string' ? value : inspect(value, { depth: 6, maxArrayLength: null, maxStringLength: null }),
  );
}

/** Runs the REPL, on the terminal or on piped input, until the user leaves or the input ends. */
async function runRepl(historyFile: string): Promise<void> {
  const pipedInput = process.stdin.isTTY ? undefined : new PassThrough();
  function formatValue(value: unknown): string {
    if (value instanceof TscrapyError) return String(value);
    return inspect(value, { colors: !pipedInput && process.stdout.hasColors?.() });
  }
  const repl = start({
    input: pipedInput ?? process.stdin,
    output: process.stdout,
    prompt: pipedInput ? '' : 'tscrapy> ',
    useGlobal: true,
    ignoreUndefined: true,
    writer: formatValue,
    ...(pipedInput && { terminal: false }),
  });
  const exited = once(repl, 'exit');
  // The shell ends when its output is closed. Otherwise an endless input would keep it running.
  process.stdout.once('error', () => {
    // This stops `pipeLineByLine`, which reads the next line at each prompt.
    repl.displayPrompt = () => {};
    repl.close();
  });
  if (pipedInput) {
    pipeLineByLine(repl, pipedInput);
  } else {
    repl.setupHistory(historyFile, (error) => {
      if (error) printError(error, 'warning');
    });
  }
  await exited;
}

/**
 * Passes one line of stdin to the REPL each time that it would show its prompt. Left to itself, Node's REPL starts on
 * the next piped line while the previous line is still awaiting.
 */
function pipeLineByLine(repl: REPLServer, replInput: PassThrough): void {
  const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
  async function passNextLine(): Promise<void> {
    const line = await lines.next();
    if (line.done) replInput.end();
    else replInput.write(`${line.value}\n`);
  }
  repl.displayPrompt = () => void passNextLine();
  repl.displayPrompt();
}
