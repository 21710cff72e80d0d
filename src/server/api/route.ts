import type { Context } from 'hono';
import type { ValueParser } from '../../api/settings/parsers.js';

/** A JSON Schema, for the OpenAPI document. */
export type JsonSchema = Readonly<Record<string, unknown>>;

/** A parameter in the query string of a route. */
export interface QueryParameter<T = unknown> {
  /** Converts the parameter's text to its value, and throws if the text is not valid. */
  readonly parse: ValueParser<T>;
  readonly schema: JsonSchema;
  readonly description: string;
}

type QueryParameters = Readonly<Record<string, QueryParameter>>;
type QueryValues<Query extends QueryParameters> = { [Name in keyof Query]?: ReturnType<Query[Name]['parse']> };

/** One operation of the REST API. Both the server's routing and the OpenAPI document are built from these. */
export interface Route<Query extends QueryParameters = QueryParameters> {
  readonly method: 'get' | 'post' | 'delete';
  /** `{id}` stands for a job's id. */
  readonly path: string;
  readonly operationId: string;
  readonly summary: string;
  readonly query?: Query;
  /** The schema of the request's JSON body. */
  readonly body?: JsonSchema;
  /** The schema of a JSON response, the media type of a text response, or `null` for a response with no content. */
  readonly response: JsonSchema | string | null;
  /** The status of a successful response. The default is 200. */
  readonly status?: 201 | 204;
  /** Whether the route can be called without the service's token. */
  readonly isPublic?: boolean;
  /** Returns a `Response`, or a value to send as JSON. */
  handle(call: { id: string; query: QueryValues<Query>; context: Context }): unknown;
}

/** Returns its argument. Calling it makes TypeScript infer the types of `query` inside `handle`. */
export const defineRoute = <Query extends QueryParameters>(route: Route<Query>): Route => route;
