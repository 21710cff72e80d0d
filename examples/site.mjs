// A small book shop on loopback, for the example spiders. `node examples/site.mjs` serves it on port 8900.
import { once } from 'node:events';
import { existsSync, realpathSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

const PER_PAGE = 10;
const topics = ['Tides', 'Bees', 'Bridges', 'Clouds', 'Cafés', 'Maps', 'Moss', 'Clocks', 'Salt', 'Rope'];
const titles = ['A History of', 'The Book of', 'Notes on', 'Field Guide to', 'Living with', 'The End of'];
const books = titles.flatMap((title) => topics.map((topic) => ({ title: `${title} ${topic}`, topic })));

const layout = (title, main) => `<!doctype html><meta charset="utf-8"><title>${title}</title>
<nav><a href="/">Shop</a> <a href="/login">Log in</a></nav><h1>${title}</h1>${main}`;

/** One page of a list of the first `count` books, with a link to the next. */
function list(title, path, page, count, entry) {
  const ids = [...books.keys()].slice(0, count).slice((page - 1) * PER_PAGE, page * PER_PAGE);
  const next = page * PER_PAGE < count ? `<a class="next" href="${path}/${page + 1}">Next</a>` : '';
  const link = (id) => `<a href="/book/${id}">${books[id].title}</a>`;
  return layout(title, `<ul>${ids.map((id) => `<li ${entry(id)}>${link(id)}`).join('')}</ul>${next}`);
}

const bookPage = (id) =>
  layout(
    books[id].title,
    `<p class="price">€${(8 + id / 4).toFixed(2)}</p><ul class="topics"><li>${books[id].topic}<li>Non-fiction</ul>
<table><tr><th>Pages</th><td>${120 + id * 7}</td></tr></table>`,
  );

const loginPage = layout(
  'Log in',
  `<form method="post"><input type="hidden" name="token" value="t0k3n">
<input name="user"><input name="password" type="password"><button>Log in</button></form>`,
);

async function answer(request, response) {
  const send = (body, status = 200) => response.writeHead(status, { 'Content-Type': 'text/html' }).end(body);
  const [, section, number = '1'] = request.url.split('/');
  if (section === '' || section === 'page')
    return send(list('Books', '/page', +number, books.length, () => 'class="product"'));
  if (section === 'book' && books[number]) return send(bookPage(+number));
  if (section === 'login' && request.method === 'GET') return send(loginPage);
  if (section === 'login' && (await text(request)) === 'token=t0k3n&user=demo&password=demo') {
    return response.writeHead(303, { Location: '/orders/1', 'Set-Cookie': 'member=demo' }).end();
  }
  if (section === 'orders' && request.headers.cookie === 'member=demo') {
    return send(list('Orders', '/orders', +number, 25, (id) => `class="order" data-id="${1000 + id}"`));
  }
  return section === 'login' || section === 'orders'
    ? send(layout('Not allowed', ''), 403)
    : send(layout('Not found', ''), 404);
}

/** Serves the shop, on any free port unless one is given. */
export async function startSite(port = 0) {
  const server = createServer(answer).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return { url: `http://127.0.0.1:${server.address().port}/`, close: () => server.close().closeAllConnections() };
}

// Node resolves symbolic links in a module's name, but not in the arguments.
if (existsSync(process.argv[1] ?? '') && realpathSync(process.argv[1]) === import.meta.filename) {
  console.log(`The demo shop is at ${(await startSite(8900)).url}`);
}
