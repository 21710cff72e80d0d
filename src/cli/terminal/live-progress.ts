import type { CrawlerContext, EngineStatus } from '../../api/context.js';
import { formatProgress, formatSummary } from '../../plugins/extensions/progress-text.js';

const ERASE_TO_LINE_END = '\x1b[K';
const ERASE_LINE = `\r${ERASE_TO_LINE_END}`;
const NEWLINE_BYTE = 0x0a;
const DEFAULT_COLUMNS = 80;
const REDRAW_MS = 200;
/** The rate of pages is measured over this many redraws. */
const RATE_SAMPLES = 25;

/** Keeps a line of progress at the bottom of the terminal while the spider is open. */
export function showLiveProgress({ engine, logger, settings, signals }: CrawlerContext): void {
  // The original `write`, which bypasses the hook that is installed below.
  const writeDirectly = process.stderr.write.bind(process.stderr);
  const recentStatuses: EngineStatus[] = [];
  let isShown = false;
  /** Whether other output has left a line unfinished, which the progress must not overwrite. */
  let isMidLine = false;

  function erase(): void {
    if (isShown) writeDirectly(ERASE_LINE);
    isShown = false;
  }

  function draw(): void {
    const status = engine.status();
    recentStatuses.push(status);
    if (recentStatuses.length > RATE_SAMPLES) recentStatuses.shift();
    if (isMidLine) return;
    const oldestStatus = recentStatuses.length > 1 ? recentStatuses[0] : undefined;
    const prefix = status.state === 'running' ? '' : `${status.state}: `;
    const line = prefix + formatProgress(status, oldestStatus);
    // A line that wrapped could not be erased.
    const maxLength = (process.stderr.columns || DEFAULT_COLUMNS) - 1;
    writeDirectly(`\r${line.slice(0, maxLength)}${ERASE_TO_LINE_END}`);
    isShown = true;
  }

  // Any other output, from the log, a feed or a spider's console.log, replaces the line until the next redraw.
  beforeTerminalWrites((endsLine) => {
    erase();
    isMidLine = !endsLine;
  });

  let timer: NodeJS.Timeout | undefined;
  signals.connect('spiderOpened', () => {
    timer = setInterval(draw, REDRAW_MS);
  });
  signals.connect('spiderClosed', (_, reason) => {
    clearInterval(timer);
    erase();
    const doesLogShowSummary = logger.isLevelEnabled('info') && settings.get('LOG_FILE') === null;
    if (!doesLogShowSummary) writeDirectly(`${formatSummary(engine.status(), reason)}\n`);
  });
}

/** Makes a worker process erase its parent's line of progress before it prints to the terminal that they share. */
export function overwriteLiveProgress(): void {
  const writeDirectly = process.stderr.write.bind(process.stderr);
  let isMidLine = false;
  beforeTerminalWrites((endsLine) => {
    if (!isMidLine) writeDirectly(ERASE_LINE);
    isMidLine = !endsLine;
  });
}

/** Patches stdout and stderr, if they are terminals, to call `hook` before each write. */
function beforeTerminalWrites(hook: (endsLine: boolean) => void): void {
  for (const stream of [process.stdout, process.stderr].filter(({ isTTY }) => isTTY)) {
    const write = stream.write.bind(stream) as (...args: unknown[]) => boolean;
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      if (chunk.length > 0) hook(chunk.at(-1) === '\n' || chunk.at(-1) === NEWLINE_BYTE);
      return write(chunk, ...rest);
    };
  }
}
