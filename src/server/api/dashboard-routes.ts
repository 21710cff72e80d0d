import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { Hono } from 'hono';
import { packageFile } from '../../base/own-file.js';

/** The build compiles the dashboard into this folder of `dist`. */
const DASHBOARD_FOLDER = packageFile('server/dashboard/');
const CONTENT_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/**
 * Returns a route for each of the dashboard's files. The files are read now, so no path from a caller reaches the disk.
 */
export function dashboardRoutes(): Hono {
  const app = new Hono();
  for (const name of readdirSync(DASHBOARD_FOLDER)) {
    const text = readFileSync(new URL(name, DASHBOARD_FOLDER), 'utf8');
    const type = CONTENT_TYPES[extname(name)];
    const path = name === 'index.html' ? '/' : `/dashboard/${name}`;
    if (type) app.get(path, (context) => context.body(text, 200, { 'Content-Type': type }));
  }
  return app;
}
