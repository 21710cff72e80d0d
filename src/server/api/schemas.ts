// The JSON Schemas of the REST API's requests and responses, for the OpenAPI document, and the helpers that build them.
// They only describe the API: nothing is validated against them. A job is a crawl that the service queues and runs, and
// a site is a row of its sites file, the list of scheduled crawls. A request is "set aside" if it cannot be run: it
// keeps killing its process, or its callback is missing.
import { JOB_STATES, OUTCOMES } from '../store/job.js';
import type { JsonSchema } from './route.js';

export const string: JsonSchema = { type: 'string' };
export const integer: JsonSchema = { type: 'integer' };
export const decimal: JsonSchema = { type: 'number' };
export const boolean: JsonSchema = { type: 'boolean' };
/** Refers to one of `SCHEMAS` by its name. */
export const ref = (name: string): JsonSchema => ({ $ref: `#/components/schemas/${name}` });
export const arrayOf = (items: JsonSchema): JsonSchema => ({ type: 'array', items });
export const mapOf = (values: JsonSchema): JsonSchema => ({ type: 'object', additionalProperties: values });
export const orNull = (schema: JsonSchema): JsonSchema => ({ anyOf: [schema, { type: 'null' }] });
export const object = (properties: Record<string, JsonSchema>, required = Object.keys(properties)): JsonSchema => ({
  type: 'object',
  properties,
  required,
});

const withDescription = (schema: JsonSchema, description: string): JsonSchema => ({ ...schema, description });

const time = { type: 'string', format: 'date-time' };
const tally = {
  pages: withDescription(integer, 'Requests that succeeded.'),
  items: integer,
  errors: withDescription(integer, 'Errors thrown by callbacks, middlewares and pipelines.'),
  failed: withDescription(integer, 'Requests that failed, and that no retry has taken up.'),
  deadLetters: withDescription(integer, 'Failed requests and items that are kept for a retry.'),
};
const incomplete = withDescription(boolean, 'A host was given up on, or requests are set aside.');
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
  priority: withDescription(decimal, 'The highest starts first.'),
  timeLimit: withDescription(orNull(decimal), "Seconds. 0 is no limit, and null the service's own."),
  memoryLimit: withDescription(orNull(integer), "MiB. 0 is no limit, and null the service's own."),
};

/** The named schemas that routes refer to with `ref`. */
export const SCHEMAS: Readonly<Record<string, JsonSchema>> = {
  Error: object({ error: string }),
  NewJob: {
    oneOf: [
      object({ spider: string, id: string, args: mapOf({}), settings: mapOf({}), ...limits }, ['spider']),
      object({ site: withDescription(string, 'The name of a row of the sites file.') }),
    ],
  },
  Job: object({
    id: string,
    spider: string,
    site: orNull(string),
    trigger: { enum: ['api', 'schedule', 'sitemaps'] },
    state: { enum: JOB_STATES },
    paused: boolean,
    closing: boolean,
    outcome: { enum: [...OUTCOMES, null] },
    reason: orNull(string),
    error: orNull(string),
    args: mapOf({}),
    settings: mapOf({}),
    ...limits,
    node: orNull(string),
    pid: orNull(integer),
    runs: withDescription(integer, 'How often it has been started or resumed.'),
    createdAt: time,
    startedAt: orNull(time),
    finishedAt: orNull(time),
    ranSeconds: decimal,
    ...tally,
    queued: integer,
    failures: withDescription(
      arrayOf(ref('FailureGroup')),
      'The failures that no retry has taken up, the commonest cause first.',
    ),
    incomplete,
    retries: withDescription(integer, 'How often a caller has retried it.'),
    retryable: withDescription(boolean, 'It is finished, and has left work that a retry would do.'),
  }),
  Failure: object({ url: string, method: string, cause: string, error: string, referer: orNull(string), time }),
  FailureGroup: object({ cause: string, count: integer, sample: ref('Failure') }),
  // `Engine` and `Progress` do not require all their fields, because the progress that is stored for a job may lack
  // some.
  Engine: object({ state: engineState, ...engineCounts, deadLetters: integer, incomplete }, [
    'state',
    ...Object.keys(engineCounts),
  ]),
  Progress: object({
    tally: object({ ...tally, queued: integer }, ['pages', 'items', 'errors', 'queued']),
    engine: ref('Engine'),
    stats: mapOf({}),
    memoryBytes: integer,
    samples: withDescription(arrayOf({}), 'The latest items, with long values cut.'),
    errors: arrayOf(object({ time: integer, message: string })),
    series: withDescription(arrayOf(arrayOf(integer)), 'Points of [milliseconds since 1970, pages, items, queued].'),
  }),
  Site: object({
    name: string,
    row: integer,
    spider: string,
    args: mapOf({}),
    outputTarget: orNull(string),
    schedule: orNull(string),
    timezone: string,
    checkSitemapHours: orNull(decimal),
    nextRun: orNull(time),
  }),
  Stats: object({
    jobs: counts,
    outcomes: mapOf(integer),
    ...tally,
    spiders: mapOf(object({ jobs: integer, ...tally })),
  }),
  Status: object({
    project: string,
    node: string,
    version: string,
    startedAt: time,
    store: string,
    maxJobs: integer,
    jobs: counts,
    sites: integer,
    sitesFaults: arrayOf(string),
    problems: arrayOf(string),
    engines: withDescription(mapOf(orNull(ref('Engine'))), 'Those of the running jobs of all services, by job id.'),
  }),
};
