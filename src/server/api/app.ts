import { Hono, type Context } from 'hono';
import { secureHeaders } from 'hono/secure-headers';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import { describeValue, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { didYouMean } from '../../base/text/spelling.js';
import type { Service } from '../service.js';
import { ApiError } from './api-error.js';
import { bodyLimit } from './body-limit.js';
import { dashboardRoutes } from './dashboard-routes.js';
import { requireSameOrigin, requireToken } from './guards.js';
import { jobRoutes } from './job-routes.js';
import { JobService } from './job-service.js';
import { openApiDocument } from './openapi.js';
import type { ErrorView } from './response-types.js';
import type { Route } from './route.js';
import { SCRAPYD_PATH, scrapydError, scrapydRoutes } from './scrapyd.js';
import { serviceRoutes } from './service-routes.js';

const SELF = ["'self'"];
const NONE = ["'none'"];
/** The dashboard shows scraped text. Even if such text became markup, this policy would let it run and load nothing. */
const contentSecurityPolicy = {
  defaultSrc: NONE,
  scriptSrc: SELF,
  styleSrc: SELF,
  connectSrc: SELF,
  imgSrc: SELF,
  baseUri: NONE,
  formAction: NONE,
  frameAncestors: NONE,
  requireTrustedTypesFor: ["'script'"],
};

/**
 * Creates the service's HTTP application: the REST API, Scrapyd's routes and the dashboard, behind the access checks.
 * The service (`tscrapy serve`) queues and runs crawls as "jobs". Scrapyd is Scrapy's job server, whose API is imitated
 * for its existing clients.
 */
export function createApp(service: Service): Hono {
  const { settings } = service.context;
  const app = new Hono();
  const jobService = new JobService(service);
  const token = settings.get('SERVER_TOKEN');
  const routes = [...jobRoutes(service.context, jobService), ...serviceRoutes(service)];
  const limitBody = bodyLimit(settings.get('SERVER_MAX_BODY_SIZE'));

  function mount(route: Route): void {
    app.on(route.method, toHonoPath(route.path), limitBody, (context) => handleRoute(route, context));
  }

  // The order matters: each middleware applies only to the routes that are added after it.
  app.use(secureHeaders({ contentSecurityPolicy, strictTransportSecurity: false, referrerPolicy: 'same-origin' }));
  app.use(async (context, next) => {
    await next();
    context.header('Cache-Control', 'no-store');
  });
  app.use(requireSameOrigin(settings));
  // A public route, such as the health check, needs no token.
  routes.filter(({ isPublic }) => isPublic).forEach(mount);
  if (token !== null) app.use(requireToken(token));
  routes.filter(({ isPublic }) => !isPublic).forEach(mount);
  refuseOtherMethods(app, routes);
  app.get('/openapi.json', (context) => context.json(openApiDocument(routes, token !== null)));
  app.route('/', scrapydRoutes(service, jobService, limitBody));
  app.route('/', dashboardRoutes());
  app.all('*', ({ req }) => {
    throw new ApiError(404, `There is no route ${describeValue(req.path)}. /openapi.json lists them.`);
  });
  app.onError((error, context) => handleError(service, error, context));
  return app;
}

const toHonoPath = (openApiPath: string): string => openApiPath.replace('{id}', ':id');

/** Answers 405 to a request for a known path with a method that none of `routes` has. */
function refuseOtherMethods(app: Hono, routes: readonly Route[]): void {
  for (const path of new Set(routes.map((route) => route.path))) {
    const methods = routes.filter((route) => route.path === path).map((route) => route.method.toUpperCase());
    app.all(toHonoPath(path), (context) => {
      context.header('Allow', methods.join(', '));
      throw new ApiError(405, `${path} takes ${methods.join(' or ')}.`);
    });
  }
}

async function handleRoute(route: Route, context: Context): Promise<Response> {
  const query = parseQuery(route, context.req.query());
  const result = await route.handle({ id: context.req.param('id') ?? '', query, context });
  if (result instanceof Response) return result;
  return route.status === 204 ? context.body(null, 204) : context.json(result, route.status ?? 200);
}

function parseQuery(route: Route, texts: Record<string, string>): Record<string, unknown> {
  const parameters = new Map(Object.entries(route.query ?? {}));
  const values: Record<string, unknown> = {};
  for (const [name, text] of Object.entries(texts)) {
    const parameter = parameters.get(name);
    if (!parameter) {
      const hint = didYouMean(name, parameters.keys());
      throw new UsageError(`${route.path} has no parameter ${describeValue(name)}.${hint}`);
    }
    values[name] = parameter.parse(text, name);
  }
  return values;
}

/**
 * Turns an error into a response: 4xx for a caller's mistake, 503 while the service has a known problem, or else 500.
 */
function handleError(service: Service, error: Error, context: Context): Response {
  const { logger, node } = service.context;
  const { method, path } = context.req;
  function respond(status: ContentfulStatusCode, message: string): Response {
    const body = SCRAPYD_PATH.test(path) ? scrapydError(node, message) : ({ error: message } satisfies ErrorView);
    return context.json(body, status);
  }

  if (error instanceof ApiError) return respond(error.status, error.message);
  if (error instanceof TscrapyError) return respond(400, error.message);
  // A known problem, such as an unreachable job store, is in the log already, and the dashboard asks every second.
  const [problem] = service.problems;
  logger[problem ? 'debug' : 'error']({ err: error }, `${method} ${path} failed: ${error.message}`);
  return problem ? respond(503, problem) : respond(500, error.message);
}
