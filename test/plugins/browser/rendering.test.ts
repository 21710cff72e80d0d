import { FormRequest, Request } from 'tscrapy';
import { expect, test } from 'vitest';
import { withChromium } from '../../support/chromium.js';
import { redirectTo, reply, site } from '../../support/site.js';
import { renderAll, rendered, script, showing, shown } from './pages.js';

const acting = (url, actions, more = {}) => new Request(url, { meta: { render: { actions, ...more } } });

withChromium('a rendered page', () => {
  test('is an ordinary response with what its scripts made', async () => {
    const latin = Buffer.from(`<meta charset="windows-1252">${showing('return "café"')}`, 'latin1');
    const web = await site({
      '/old': redirectTo('/app'),
      '/app': reply(201, showing('return text("/data")'), { 'X-Own': 'kept' }),
      '/data': reply(200, 'fetched', { 'Access-Control-Allow-Origin': '*' }),
      '/latin': reply(200, latin),
      '/posted': ({ method, body }) => showing(`return "${method} ${body} " + location.hash`),
      '/module': '<body><script type="module" src="/latest.js"></script>',
      '/latest.js': redirectTo('/v2/main.js'),
      '/v2/main.js': script('import { v } from "./part.js"; document.body.innerHTML = `<p id=v>${v}</p>`'),
      '/v2/part.js': script('export const v = "beside its true URL"'),
      '/worker': showing('return new Promise((done) => (new Worker("/worker.js").onmessage = (e) => done(e.data)))'),
      '/worker.js': script('fetch("/data").then((r) => r.text()).then(postMessage)'),
      '/framing': () =>
        showing(
          'return new Promise((done) => (onmessage = (e) => done(e.data)))',
          `<iframe sandbox="allow-scripts" src="${web.alias}/frame"></iframe>`,
        ),
      '/frame': '<script>fetch("/data").then((r) => r.text()).then((t) => parent.postMessage(t, "*"))</script>',
      '/asking': showing('alert("hello"); return "went on"'),
    });
    const { at, failures, warnings } = await renderAll([
      ...['/old', '/latin', '/module', '/worker', '/framing', '/asking'].map((path) => rendered(web.url + path)),
      new FormRequest(`${web.url}/posted#part`, { formData: { a: '1' }, meta: { render: true } }),
    ]);
    expect([failures, warnings]).toEqual([[], []]);
    const app = at('/app');
    expect([shown(app), app.url, app.status, app.headers.get('X-Own')]).toEqual([
      'fetched',
      `${web.url}/app`,
      201,
      'kept',
    ]);
    expect(app.meta).toMatchObject({ renderGaps: [], redirectUrls: [`${web.url}/old`] });
    expect([shown(at('/latin')), at('/latin').replace({ encoding: undefined }).text]).toEqual([
      'café',
      at('/latin').text,
    ]);
    expect(shown(at('/posted'))).toBe('POST a=1 #part');
    expect(shown(at('/module'))).toBe('beside its true URL');
    expect(['/worker', '/framing', '/asking'].map((path) => shown(at(path)))).toEqual([
      'fetched',
      'fetched',
      'went on',
    ]);
    expect(
      web
        .paths()
        .filter((path) => /^\/(app|posted|favicon)/.test(path))
        .sort(),
    ).toEqual(['/app', '/posted']);
  });

  test('comes from RENDER unless its request says otherwise, and skips images and fonts', async () => {
    const dressed = (name) =>
      `<style>@font-face { font-family: f; src: url(/${name}.woff2) } * { font-family: f }</style>text<img src="/${name}.png">`;
    const web = await site({
      '/robots.txt': '<html><script>document.write("\\nUser-agent: *\\nDisallow: /\\n")</script>',
      '/page': showing('return text("/fragment")', dressed('skipped')),
      '/fragment': '<script>run()</script>',
      '/plain': showing('return 1'),
      '/dressed': dressed('wanted'),
      '/json': reply(200, '{"a":1}', { 'Content-Type': 'application/json' }),
      '/handled': reply(404, showing('return "an app"')),
      '*': '',
    });
    const { at, stats } = await renderAll(
      [
        ...['/page', '/json'].map((path) => new Request(web.url + path)),
        new Request(`${web.url}/plain`, { meta: { render: false } }),
        new Request(`${web.url}/handled`, { meta: { handleHttpstatusList: [404] } }),
        new Request(`${web.url}/dressed`, { meta: { render: { skip: [], screenshot: true } } }),
      ],
      { RENDER: true, BROWSER_VIEWPORT: { width: 400, height: 300 } },
    );
    expect(['/page', '/plain', '/handled'].map((path) => shown(at(path)))).toEqual([
      '<script>run()</script>',
      null,
      'an app',
    ]);
    expect(at('/json').json()).toEqual({ a: 1 });
    expect(
      web
        .paths()
        .filter((path) => path.includes('.'))
        .sort(),
    ).toEqual(['/wanted.png', '/wanted.woff2']);
    const png = at('/dressed').meta.screenshot;
    expect([png.toString('latin1', 1, 4), png.readUInt32BE(16), png.readUInt32BE(20)]).toEqual(['PNG', 400, 300]);
    expect(stats['browser/page_count']).toBe(3);
  });

  test("is not made of an error page that its request's own list keeps from the callback", async () => {
    const web = await site({ '/': reply(404, showing('return text("/data")')), '/data': 'fetched' });
    const request = new Request(web.url, { meta: { render: true, handleHttpstatusList: [403] } });
    const { stats } = await renderAll([request], { HTTPERROR_ALLOW_ALL: true });
    expect(stats['httperror/response_ignored_count']).toBe(1);
    expect(web.paths()).not.toContain('/data');
  });

  test('takes actions, and follows its own navigations and forms', async () => {
    const web = await site({
      '/form': `<form method=post action=/login><input name=user><select name=size><option>s<option value=l>Large</select>
        <input type=checkbox name=keep></form>`,
      '/login': redirectTo('/home', 303),
      '/home': reply(200, showing('return "home"'), { 'X-Page': 'home' }),
      '/endless': `<body><div style="height:2000px"></div><script>let n = 0;
        onscroll = () => n++ < 2 && document.body.insertAdjacentHTML('beforeend', '<p style="height:2000px">more')</script>`,
      '/leaving': '<script>location.replace("/home")</script>',
      '/export': '<a href="/data.csv">export</a>',
      '/data.csv': reply(200, 'a,b', { 'Content-Type': 'text/csv', 'Content-Disposition': 'attachment' }),
      '/lost': '<script>location = "/nowhere"</script>',
    });
    const steps = [
      { fill: '[name=user]', value: 'änn' },
      { select: '/html//select', value: 'Large' },
      { hover: 'form' },
      { click: '[name=keep]' },
      { evaluate: 'Promise.resolve(document.forms.length)' },
      { press: '[name=user]', key: 'Enter' },
    ];
    const { at, failures } = await renderAll([
      acting(`${web.url}/form`, steps, { waitFor: '#v' }),
      acting(`${web.url}/endless`, [{ scroll: 9 }]),
      acting(`${web.url}/export`, [{ click: 'a' }]),
      ...['/leaving', '/lost'].map((path) => acting(web.url + path, [])),
    ]);
    expect(web.requests.filter(({ path }) => path === '/login')).toMatchObject([
      { method: 'POST', body: 'user=%C3%A4nn&size=l&keep=on' },
    ]);
    for (const response of [at('/form'), at('/leaving')])
      expect([response.url, shown(response), response.headers.get('X-Page')]).toEqual([
        `${web.url}/home`,
        'home',
        'home',
      ]);
    expect(at('/form').meta).toMatchObject({ evaluated: [1], redirectReasons: ['navigation', 303] });
    expect(at('/endless').css('p')).toHaveLength(2);
    expect([at('/export').url, at('/export').text]).toEqual([`${web.url}/data.csv`, 'a,b']);
    expect(failures.map((error) => [error.name, error.response.status])).toEqual([['HttpError', 404]]);
  });

  test('that is not whole says so', async () => {
    const web = await site({
      '/gappy': () =>
        showing(
          `open('/popup'); await text('${web.alias}/gappy').catch(String); return text('/missing')`,
          '<script>boom()</script>',
        ),
      '/polling': () => `<script src="${silent.alias}/tracker.js" async></script>`,
    });
    let endRobots;
    const silent = await site({ '/robots.txt': () => new Promise((done) => (endRobots = done)) });
    const responses = {};
    const parse = (response) => {
      responses[response.address.pathname] = response;
      if (response.address.pathname === '/gappy') return acting(`${web.url}/polling`, []);
      endRobots('');
    };
    const { warnings, stats } = await renderAll(
      [rendered(`${web.url}/gappy`)],
      { BROWSER_QUIET_TIMEOUT: 1.5 },
      { parse },
    );
    expect(responses['/gappy'].meta.renderGaps).toEqual([
      { url: `${web.url}/gappy`, problem: 'a script threw "boom is not defined"' },
      { url: `${web.url}/popup`, problem: 'new windows are not opened' },
      { url: `${web.alias}/gappy`, problem: 'the browser refused it (net::ERR_FAILED)' },
      { url: `${web.url}/missing`, problem: 'HTTP status 404' },
    ]);
    expect(responses['/polling'].meta.renderGaps).toEqual([
      { url: `${silent.alias}/tracker.js`, problem: expect.stringContaining('BROWSER_QUIET_TIMEOUT') },
    ]);
    expect([warnings.length, stats['browser/incomplete_page_count'], silent.requests]).toEqual([5, 2, []]);
    expect(web.paths()).not.toContain('/popup');
  });

  test('fails with the step that took too long or went wrong, and without what it typed', async () => {
    const web = await site({ '/spinning': '<script>for (;;);</script>', '*': '<p>nothing</p>' });
    const { failureAt, responses, log, status } = await renderAll(
      [
        acting(`${web.url}/absent`, [], { waitFor: '#v', timeout: 1 }),
        rendered(`${web.url}/spinning`, { downloadTimeout: 2 }),
        acting(`${web.url}/unfillable`, [{ fill: 'p', value: 'hunter2' }]),
        acting(`${web.url}/throwing`, [{ evaluate: 'missing()' }]),
      ],
      { RETRY_TIMES: 0, LOG_LEVEL: 'DEBUG' },
    );
    expect([responses, status.errors]).toEqual([[], 0]);
    for (const path of ['/absent', '/spinning'])
      expect(failureAt(path)).toMatchObject({ code: 'TIMEOUT', transient: true });
    expect(failureAt('/absent').message).toContain('longer than render.timeout (1 s), at ');
    expect(failureAt('/unfillable').message).toContain('actions[0], fill "p": Element is not an <input>');
    expect(failureAt('/throwing')).toMatchObject({
      code: 'RENDER_FAILED',
      problem: expect.stringContaining('missing is not defined'),
    });
    expect(log.join()).not.toContain('hunter2');
  });
});
