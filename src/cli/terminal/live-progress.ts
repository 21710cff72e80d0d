import type { CrawlerContext, EngineStatus } from '../../api/context.js';
import { progressText, summaryText } from '../../plugins/extensions/progress-text.js';

const ERASE_LINE = '\r\x1b[K';
const REDRAW_MS = 200;
/** The rate is that of this many redraws. */
const RATE_SAMPLES = 25;

/** Keeps a line of progress at the bottom of the terminal while the spider is open. */
export function showLiveProgress({ engine, logger, settings, signals }: CrawlerContext): void {
  const put = process.stderr.write.bind(process.stderr);
  const samples: EngineStatus[] = [];
  let shown = false;
  let midLine = false;

  const erase = (): void => {
    if (shown) put(ERASE_LINE);
    shown = false;
  };
  const draw = (): void => {
    const now = engine.status();
    if (samples.push(now) > RATE_SAMPLES) samples.shift();
    if (midLine) return;
    const line = `${now.state === 'running' ? '' : `${now.state}: `}${progressText(now, samples.length > 1 ? samples[0] : undefined)}`;
    put(`\r${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
    shown = true;
  };

  // Whatever else is written to the terminal, by the log, a feed or a spider's console.log, takes the line's place.
  beforeWrites((endsLine) => {
    erase();
    midLine = !endsLine;
  });

  let timer: NodeJS.Timeout | undefined;
  signals.connect('spiderOpened', () => (timer = setInterval(draw, REDRAW_MS)));
  signals.connect('spiderClosed', (_, reason) => {
    clearInterval(timer);
    erase();
    const logShowsIt = logger.isLevelEnabled('info') && settings.get('LOG_FILE') === null;
    if (!logShowsIt) put(`${summaryText(engine.status(), reason)}\n`);
  });
}

/** Makes what a worker prints take the place of its supervisor's line. */
export function overwriteLiveProgress(): void {
  const put = process.stderr.write.bind(process.stderr);
  let midLine = false;
  beforeWrites((endsLine) => {
    if (!midLine) put(ERASE_LINE);
    midLine = !endsLine;
  });
}

function beforeWrites(action: (endsLine: boolean) => void): void {
  for (const stream of [process.stdout, process.stderr].filter(({ isTTY }) => isTTY)) {
    const write = stream.write.bind(stream) as (...args: unknown[]) => boolean;
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      if (chunk.length > 0) action(chunk.at(-1) === '\n' || chunk.at(-1) === 0x0a);
      return write(chunk, ...rest);
    };
  }
}
