import type { Context } from 'hono';
import type { Kind } from '../../api/settings/kinds.js';

/** JSON Schema. */
export type Schema = Readonly<Record<string, unknown>>;

export interface Parameter<T = unknown> {
  readonly kind: Kind<T>;
  readonly schema: Schema;
  readonly description: string;
}

type Parameters = Readonly<Record<string, Parameter>>;
type Values<Query extends Parameters> = { [Name in keyof Query]?: ReturnType<Query[Name]['kind']> };

/** One operation of the REST API. Both the server and the OpenAPI document are made from these. */
export interface Route<Query extends Parameters = Parameters> {
  readonly method: 'get' | 'post' | 'delete';
  /** `{id}` stands for a job's id. */
  readonly path: string;
  readonly operationId: string;
  readonly summary: string;
  readonly query?: Query;
  readonly body?: Schema;
  /** The schema of its JSON, or the media type of its text, or `null` for no content. */
  readonly reply: Schema | string | null;
  /** By default 200. */
  readonly status?: 201 | 204;
  /** It needs no token. */
  readonly open?: boolean;
  /** Gives a Response, or what is to be sent as JSON. */
  handle(call: { id: string; query: Values<Query>; context: Context }): unknown;
}

export const route = <Query extends Parameters>(definition: Route<Query>): Route => definition;
