import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { Hono } from 'hono';
import { packageFile } from '../../base/own-file.js';

const FOLDER = packageFile('server/dashboard/');
const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** A route for each of the dashboard's files, so that no path of a caller's reaches the disk. */
export function dashboardRoutes(): Hono {
  const app = new Hono();
  for (const name of readdirSync(FOLDER)) {
    const text = readFileSync(new URL(name, FOLDER), 'utf8');
    const type = TYPES[extname(name)];
    const path = name === 'index.html' ? '/' : `/dashboard/${name}`;
    if (type) app.get(path, (context) => context.body(text, 200, { 'Content-Type': type }));
  }
  return app;
}
