import type { HonoRequest } from 'hono';
import { number } from '../../api/settings/kinds.js';
import { describeValue, UsageError } from '../../base/errors/errors.js';
import type { JobRequest } from '../store/job.js';

const NOT_ARGUMENTS = new Set(['project', 'spider', 'jobid', 'priority', 'setting', '_version']);

/** The fields of a call to one of Scrapyd's routes, from its query and its form. */
export async function formOf(request: HonoRequest): Promise<URLSearchParams> {
  const fields = new URL(request.url).searchParams;
  if (request.method !== 'POST') return fields;
  const type = request.header('Content-Type') ?? '';
  if (/json/i.test(type)) throw new UsageError('This route takes a form. JSON goes to /api/jobs.');
  const form: Iterable<[string, unknown]> = /^multipart/i.test(type)
    ? await request.formData().catch((cause: unknown) => {
        throw new UsageError('The body is not the multipart form that its Content-Type says.', { cause });
      })
    : new URLSearchParams(await request.text());
  for (const [name, value] of form) {
    if (typeof value !== 'string') throw new UsageError(`The field ${describeValue(name)} must be text, not a file.`);
    fields.append(name, value);
  }
  return fields;
}

export function required(fields: URLSearchParams, name: string): string {
  const value = fields.get(name);
  if (value) return value;
  throw new UsageError(`The field "${name}" is missing.`);
}

/** The job that a call to schedule.json asks for. As in Scrapyd, a repeated field has its first value, and a repeated setting its last. */
export function requestOf(fields: URLSearchParams): JobRequest {
  const settings = fields.getAll('setting').map((pair): [string, string] => {
    const equals = pair.indexOf('=');
    if (equals < 1) throw new UsageError('Each field "setting" must be NAME=VALUE.');
    return [pair.slice(0, equals), pair.slice(equals + 1)];
  });
  const names = [...new Set(fields.keys())].filter((name) => !NOT_ARGUMENTS.has(name));
  return {
    id: fields.get('jobid') || undefined,
    spider: required(fields, 'spider'),
    priority: number(fields.get('priority') || 0, 'priority'),
    settings: Object.fromEntries(settings),
    args: Object.fromEntries(names.map((name) => [name, fields.get(name)])),
  };
}
