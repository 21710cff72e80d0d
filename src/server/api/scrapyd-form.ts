import type { HonoRequest } from 'hono';
import { number } from '../../api/settings/parsers.js';
import { describeValue, UsageError } from '../../base/errors/errors.js';
import type { JobRequest } from '../store/job.js';

// Reads the parameters of calls in the style of Scrapyd, Scrapy's job server, whose HTTP API the service imitates. Its
// clients send forms and not JSON. `schedule.json` is the route that queues a crawl (a job).

/** The fields of schedule.json that mean something to Scrapyd. Every other field is an argument for the spider. */
const RESERVED_FIELDS = new Set(['project', 'spider', 'jobid', 'priority', 'setting', '_version']);

/** Returns the fields of a call to one of Scrapyd's routes, from both the query string and the form in the body. */
export async function readFields(request: HonoRequest): Promise<URLSearchParams> {
  const fields = new URL(request.url).searchParams;
  if (request.method !== 'POST') return fields;
  const type = request.header('Content-Type') ?? '';
  if (/json/i.test(type)) throw new UsageError('This route takes a form. JSON goes to /api/jobs.');
  for (const [name, value] of await readForm(request, type)) {
    if (typeof value !== 'string') throw new UsageError(`The field ${describeValue(name)} must be text, not a file.`);
    fields.append(name, value);
  }
  return fields;
}

async function readForm(request: HonoRequest, contentType: string): Promise<Iterable<[string, unknown]>> {
  if (!/^multipart/i.test(contentType)) return new URLSearchParams(await request.text());
  try {
    return await request.formData();
  } catch (cause) {
    throw new UsageError('The body is not the multipart form that its Content-Type says.', { cause });
  }
}

/** Returns the value of a field, and throws if the field is missing or empty. */
export function requireField(fields: URLSearchParams, name: string): string {
  const value = fields.get(name);
  if (value) return value;
  throw new UsageError(`The field "${name}" is missing.`);
}

/**
 * Returns the job that a call to schedule.json asks for. As in Scrapyd, the first value of a repeated field counts, and
 * the last value of a repeated setting.
 */
export function toJobRequest(fields: URLSearchParams): JobRequest {
  const settings = fields.getAll('setting').map((pair): [string, string] => {
    const equals = pair.indexOf('=');
    if (equals < 1) throw new UsageError('Each field "setting" must be NAME=VALUE.');
    return [pair.slice(0, equals), pair.slice(equals + 1)];
  });
  const names = [...new Set(fields.keys())].filter((name) => !RESERVED_FIELDS.has(name));
  return {
    id: fields.get('jobid') || undefined,
    spider: requireField(fields, 'spider'),
    priority: number(fields.get('priority') || 0, 'priority'),
    settings: Object.fromEntries(settings),
    args: Object.fromEntries(names.map((name) => [name, fields.get(name)])),
  };
}
