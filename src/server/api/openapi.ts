import { version } from '../../base/version.js';
import type { Route, Schema } from './route.js';
import { ref, SCHEMAS, string } from './schemas.js';

const json = (schema: Schema): object => ({ 'application/json': { schema } });

/** The OpenAPI 3.1 document of these routes. */
export function openApiDocument(routes: readonly Route[], needsToken: boolean): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) (paths[route.path] ??= {})[route.method] = operationOf(route);
  return {
    openapi: '3.1.0',
    info: { title: 'tscrapy', version, description: "Runs a project's spiders, on demand and on schedules." },
    security: needsToken ? [{ bearer: [] }, { basic: [] }] : [],
    paths,
    components: {
      schemas: SCHEMAS,
      securitySchemes: { bearer: { type: 'http', scheme: 'bearer' }, basic: { type: 'http', scheme: 'basic' } },
    },
  };
}

function operationOf({ path, operationId, summary, query = {}, body, reply, status, open }: Route): object {
  const content =
    reply === null ? undefined : typeof reply === 'string' ? { [reply]: { schema: string } } : json(reply);
  return {
    operationId,
    summary,
    security: open ? [] : undefined,
    parameters: [
      ...(path.includes('{id}') ? [{ name: 'id', in: 'path', required: true, schema: string }] : []),
      ...Object.entries(query).map(([name, { schema, description }]) => ({ name, in: 'query', schema, description })),
    ],
    requestBody: body && { required: true, content: json(body) },
    responses: {
      [status ?? 200]: { description: 'Done.', content },
      default: { description: 'A refusal or a failure, with its cause.', content: json(ref('Error')) },
    },
  };
}
