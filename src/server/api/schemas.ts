import { JOB_STATES, OUTCOMES } from '../store/job.js';
import type { Schema } from './route.js';

export const string: Schema = { type: 'string' };
export const integer: Schema = { type: 'integer' };
export const decimal: Schema = { type: 'number' };
export const flag: Schema = { type: 'boolean' };
export const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });
export const arrayOf = (items: Schema): Schema => ({ type: 'array', items });
export const mapOf = (values: Schema): Schema => ({ type: 'object', additionalProperties: values });
export const orNull = (schema: Schema): Schema => ({ anyOf: [schema, { type: 'null' }] });
export const object = (properties: Record<string, Schema>, required = Object.keys(properties)): Schema => ({
  type: 'object',
  properties,
  required,
});
const about = (schema: Schema, description: string): Schema => ({ ...schema, description });
const time = { type: 'string', format: 'date-time' };
const tally = {
  pages: about(integer, 'Requests that succeeded.'),
  items: integer,
  errors: about(integer, 'Errors thrown by callbacks, middlewares and pipelines.'),
  failed: about(integer, 'Requests that failed, and that no retry has taken up.'),
  deadLetters: about(integer, 'Failed requests and items that are kept for a retry.'),
};
const incomplete = about(flag, 'A host was given up on, or requests are set aside.');
const engineCounts = {
  elapsedSeconds: decimal,
  queued: integer,
  downloading: integer,
  scraping: integer,
  succeeded: integer,
  failed: integer,
  items: integer,
  errors: integer,
  drops: mapOf(integer),
};
const engineState = { enum: ['starting', 'running', 'paused', 'closing', 'closed'] };
const counts = object({ pending: integer, running: integer, finished: integer });
const limits = {
  priority: about(decimal, 'The highest starts first.'),
  timeLimit: about(orNull(decimal), "Seconds. 0 is no limit, and null the service's own."),
  memoryLimit: about(orNull(integer), "MiB. 0 is no limit, and null the service's own."),
};

/** The schemas that operations share. */
// prettier-ignore
export const SCHEMAS: Readonly<Record<string, Schema>> = {
  Error: object({ error: string }),
  NewJob: {
    oneOf: [
      object({ spider: string, id: string, args: mapOf({}), settings: mapOf({}), ...limits }, ['spider']),
      object({ site: about(string, 'The name of a row of the sites file.') }),
    ],
  },
  Job: object({
    id: string, spider: string, site: orNull(string), trigger: { enum: ['api', 'schedule', 'sitemaps'] },
    state: { enum: JOB_STATES }, paused: flag, closing: flag, outcome: { enum: [...OUTCOMES, null] },
    reason: orNull(string), error: orNull(string), args: mapOf({}), settings: mapOf({}), ...limits,
    node: orNull(string), pid: orNull(integer), runs: about(integer, 'How often it has been started or resumed.'),
    createdAt: time, startedAt: orNull(time), finishedAt: orNull(time), ranSeconds: decimal, ...tally, queued: integer,
    failures: about(arrayOf(ref('FailureGroup')), 'The failures that no retry has taken up, the commonest cause first.'),
    incomplete, retries: about(integer, 'How often a caller has retried it.'),
    retryable: about(flag, 'It is finished, and has left work that a retry would do.'),
  }),
  Failure: object({ url: string, method: string, cause: string, error: string, referer: orNull(string), time }),
  FailureGroup: object({ cause: string, count: integer, sample: ref('Failure') }),
  // The stored progress of a job may lack the fields that these two schemas do not require.
  Engine: object(
    { state: engineState, ...engineCounts, deadLetters: integer, incomplete }, ['state', ...Object.keys(engineCounts)],
  ),
  Progress: object({
    tally: object({ ...tally, queued: integer }, ['pages', 'items', 'errors', 'queued']),
    engine: ref('Engine'), stats: mapOf({}), memoryBytes: integer,
    samples: about(arrayOf({}), 'The latest items, with long values cut.'),
    errors: arrayOf(object({ time: integer, message: string })),
    series: about(arrayOf(arrayOf(integer)), 'Points of [milliseconds since 1970, pages, items, queued].'),
  }),
  Site: object({
    name: string, row: integer, spider: string, args: mapOf({}), outputTarget: orNull(string), schedule: orNull(string),
    timezone: string, checkSitemapHours: orNull(decimal), nextRun: orNull(time),
  }),
  Stats: object({
    jobs: counts, outcomes: mapOf(integer), ...tally, spiders: mapOf(object({ jobs: integer, ...tally })),
  }),
  Status: object({
    project: string, node: string, version: string, startedAt: time, store: string, maxJobs: integer, jobs: counts,
    sites: integer, sitesFaults: arrayOf(string), problems: arrayOf(string),
    engines: about(mapOf(orNull(ref('Engine'))), 'Those of the running jobs of all services, by job id.'),
  }),
};
