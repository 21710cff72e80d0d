import { Hono, type Context } from 'hono';
import { secureHeaders } from 'hono/secure-headers';
import { describeValue, TscrapyError, UsageError } from '../../base/errors/errors.js';
import { didYouMean } from '../../base/text/spelling.js';
import type { Service } from '../service.js';
import { ApiError } from './api-error.js';
import { bodyLimit } from './body-limit.js';
import { dashboardRoutes } from './dashboard-routes.js';
import { requireToken, sameOrigin } from './guards.js';
import { jobRoutes } from './job-routes.js';
import { JobDesk } from './job-service.js';
import { openApiDocument } from './openapi.js';
import type { Route } from './route.js';
import { SCRAPYD_PATH, scrapydRoutes } from './scrapyd.js';
import { serviceRoutes } from './service-routes.js';

const SELF = ["'self'"];
const NONE = ["'none'"];
/** Scraped text that did become markup could still run and load nothing. */
const contentSecurityPolicy = {
  ...{ defaultSrc: NONE, scriptSrc: SELF, styleSrc: SELF, connectSrc: SELF, imgSrc: SELF },
  ...{ baseUri: NONE, formAction: NONE, frameAncestors: NONE, requireTrustedTypesFor: ["'script'"] },
};

/** All that the service answers over HTTP, behind its guards. */
export function createApp(service: Service): Hono {
  const { logger, node, settings } = service.context;
  const app = new Hono();
  const desk = new JobDesk(service);
  const token = settings.get('SERVER_TOKEN');
  const routes = [...jobRoutes(service, desk), ...serviceRoutes(service)];
  const limitBody = bodyLimit(settings.get('SERVER_MAX_BODY_SIZE'));
  const mount = (route: Route): unknown =>
    app.on(route.method, route.path.replace('{id}', ':id'), limitBody, (context) => answer(route, context));

  app.use(secureHeaders({ contentSecurityPolicy, strictTransportSecurity: false, referrerPolicy: 'same-origin' }));
  app.use(async (context, next) => {
    await next();
    return context.header('Cache-Control', 'no-store');
  });
  app.use(sameOrigin(settings));
  routes.filter(({ open }) => open).forEach(mount);
  if (token !== null) app.use(requireToken(token));
  routes.filter(({ open }) => !open).forEach(mount);
  for (const path of new Set(routes.map((route) => route.path))) {
    const allowed = routes.flatMap((route) => (route.path === path ? route.method.toUpperCase() : []));
    app.all(path.replace('{id}', ':id'), (context) => {
      context.header('Allow', allowed.join(', '));
      throw new ApiError(405, `${path} takes ${allowed.join(' or ')}.`);
    });
  }
  app.get('/openapi.json', (context) => context.json(openApiDocument(routes, token !== null)));
  app.route('/', scrapydRoutes(service, desk, limitBody)).route('/', dashboardRoutes());
  app.all('*', ({ req }) => {
    throw new ApiError(404, `There is no route ${describeValue(req.path)}. /openapi.json lists them.`);
  });

  return app.onError((err, context) => {
    const status = err instanceof ApiError ? err.status : err instanceof TscrapyError ? 400 : 500;
    // An outage is in the log once already, and a dashboard asks every second.
    const level = service.problems.length > 0 ? 'debug' : 'error';
    if (status === 500) logger[level]({ err }, `${context.req.method} ${context.req.path} failed: ${err.message}`);
    const [problem] = status === 500 ? service.problems : [];
    const message = problem ?? err.message;
    const body = SCRAPYD_PATH.test(context.req.path)
      ? { node_name: node, status: 'error', message }
      : { error: message };
    return context.json(body, problem ? 503 : status);
  });
}

async function answer(route: Route, context: Context): Promise<Response> {
  const known = new Map(Object.entries(route.query ?? {}));
  const query = Object.entries(context.req.query()).map(([name, text]): [string, unknown] => {
    if (known.has(name)) return [name, known.get(name)!.kind(text, name)];
    throw new UsageError(`${route.path} has no parameter ${describeValue(name)}.${didYouMean(name, known.keys())}`);
  });
  const result = await route.handle({ id: context.req.param('id') ?? '', query: Object.fromEntries(query), context });
  if (result instanceof Response) return result;
  return route.status === 204 ? context.body(null, 204) : context.json(result, route.status ?? 200);
}
