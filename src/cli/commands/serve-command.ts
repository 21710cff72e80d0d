import { resolve } from 'node:path';
import type { Logger } from '../../api/context.js';
import { mergeSettings, type SettingsLayer } from '../../api/settings/settings.js';
import { UsageError } from '../../base/errors/errors.js';
import { Log } from '../../crawler/log.js';
import { logUnhandledErrors } from '../../crawler/process/unhandled-errors.js';
import { layersOfFlags, type CrawlFlags } from '../../crawler/project/flag-settings.js';
import { Workspace } from '../../crawler/project/workspace.js';
import { checkAddress, listen } from '../../server/api/listen.js';
import { createInProcessRunner } from '../../server/jobs/in-process-runner.js';
import { createProcessRunner } from '../../server/jobs/process-runner.js';
import { Service } from '../../server/service.js';
import { ExitCode } from '../terminal/exit-codes.js';
import { onStopSignals, type StopSignal } from './stop-signals.js';

/** The flags of `tscrapy serve`. */
export interface ServeFlags extends Pick<CrawlFlags, 'set' | 'redis' | 'loglevel' | 'logfile' | 'nolog'> {
  sites?: string;
  port?: string;
  host?: string;
  token?: string;
  maxJobs?: string;
  inProcess?: boolean;
}

/**
 * `tscrapy serve`: runs the service and its HTTP server until a signal stops it, and returns the exit code. The service
 * queues crawls as "jobs", on request or on the schedules of a sites file, and runs each in a child process unless
 * `--in-process` is given.
 */
export async function serveCommand(flags: ServeFlags): Promise<number> {
  // Of the flags, only -s reaches the jobs. The others, such as those of the log, apply to the service alone.
  const { set, loglevel, logfile, nolog } = flags;
  const workspace = await Workspace.open({ set });
  const logFlagLayers = layersOfFlags({ loglevel, logfile: logfile && resolve(logfile), nolog });
  const overrides = [...workspace.flagLayers, ...serverFlagLayers(flags), ...logFlagLayers];
  const settings = mergeSettings({ base: workspace.baseLayers, overrides });
  checkAddress(settings);
  // A job that resumes must find its files, from whichever folder the service is started next.
  process.chdir(workspace.root);

  // The service has no stats in which to count the lines of its log.
  const ignoreLine = (): void => {};
  const log = new Log(settings, { spider: settings.get('BOT_NAME') }, ignoreLine);
  log.open();
  const { logger } = log;
  for (const warning of settings.warnings) logger.warn(warning);
  const runner = flags.inProcess ? createInProcessRunner(workspace) : createProcessRunner({ set });
  const service = await Service.open(workspace, settings, logger, runner);
  const catalog = await workspace.loadCatalog();
  for (const failure of catalog.failures) logger.warn(failure.message);
  const { server, url } = await listen(service);

  logUnhandledErrors(logger);
  const stopSignal = waitForStopSignal(service, logger);
  service.start();
  logger.info(`Serving "${settings.get('BOT_NAME')}" at ${url}, with its jobs in ${service.context.store.label}.`);
  const signal = await stopSignal;
  server.close();
  server.closeAllConnections();
  await service.stop();
  log.close();
  return ExitCode[signal];
}

/** Converts the service's flags to settings. Each flag is a layer of its own, so that an error can name the flag. */
function serverFlagLayers({ sites, port, host, token, maxJobs, redis }: ServeFlags): SettingsLayer[] {
  if (redis === '') throw new UsageError('--redis needs a URL, such as redis://localhost:6379.');
  if (sites === '') throw new UsageError('--sites needs a value.');
  if (token === '') throw new UsageError('--token needs a value.');
  return [
    { source: '--sites', values: { SERVER_SITES: sites && resolve(sites) } },
    { source: '--port', values: { SERVER_PORT: port } },
    { source: '--host', values: { SERVER_HOST: host } },
    { source: '--token', values: { SERVER_TOKEN: token } },
    { source: '--max-jobs', values: { SERVER_MAX_JOBS: maxJobs } },
    { source: '--redis', values: { SERVER_REDIS_URL: redis } },
  ];
}

/**
 * Resolves at the first SIGINT or SIGTERM, after which jobs finish their requests in flight. A second signal stops the
 * jobs at once.
 */
function waitForStopSignal(service: Service, logger: Logger): Promise<StopSignal> {
  return new Promise((resolve) => {
    onStopSignals(
      (signal) => {
        logger.warn(`Got ${signal}: stopping. Running jobs resume at the next start. Send it again to stop at once.`);
        resolve(signal);
      },
      // The running jobs get 0 seconds to close.
      () => service.dispatcher.drain(0),
    );
  });
}
