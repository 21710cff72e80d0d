import { version } from '../../base/version.js';
import type { Route, JsonSchema } from './route.js';
import { ref, SCHEMAS, string } from './schemas.js';

const jsonContent = (schema: JsonSchema): object => ({ 'application/json': { schema } });

/** Returns the OpenAPI 3.1 document that describes `routes`. */
export function openApiDocument(routes: readonly Route[], needsToken: boolean): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) {
    const operations = paths[route.path] ?? {};
    operations[route.method] = describeOperation(route);
    paths[route.path] = operations;
  }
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

function describeContent(response: Route['response']): object | undefined {
  if (response === null) return undefined;
  return typeof response === 'string' ? { [response]: { schema: string } } : jsonContent(response);
}

function describeOperation({
  path,
  operationId,
  summary,
  query = {},
  body,
  response,
  status,
  isPublic,
}: Route): object {
  return {
    operationId,
    summary,
    security: isPublic ? [] : undefined,
    parameters: [
      ...(path.includes('{id}') ? [{ name: 'id', in: 'path', required: true, schema: string }] : []),
      ...Object.entries(query).map(([name, { schema, description }]) => ({ name, in: 'query', schema, description })),
    ],
    requestBody: body && { required: true, content: jsonContent(body) },
    responses: {
      [status ?? 200]: { description: 'Done.', content: describeContent(response) },
      default: { description: 'A refusal or a failure, with its cause.', content: jsonContent(ref('Error')) },
    },
  };
}
