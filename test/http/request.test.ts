import { fingerprint, FormRequest, JsonRequest, Request } from 'tscrapy';
import { describe, expect, test } from 'vitest';

const URL = 'http://site.test/a';

test.each([
  [() => new Request('/a'), 'has no scheme'],
  [() => new Request('localhost:8080/a'), 'has no scheme'],
  [() => new Request('http://ann:secret@[bad/'), '"http://ann:***@[bad/" is not a URL'],
  [() => new Request(URL, { callback: undefined }), 'Check the spelling of the method'],
  [() => new Request(URL, { dont_filter: true }), 'Did you mean dontFilter?'],
  [() => new Request(URL, { body: { a: 1 } }), 'JsonRequest and FormRequest take objects'],
  [() => new Request(URL, { method: 'GET /' }), 'method must be a word'],
  [() => new Request(URL, { priority: 'high' }), 'priority must be a number'],
  [() => new Request(URL, { cookies: { a: null } }), 'needs a name and a value'],
])('a bad request is refused: %$', (make, message) => {
  expect(make).toThrow(message);
});

test('replace keeps the class and the other fields, and shares no headers or meta', () => {
  const first = new JsonRequest(URL, { data: { a: 1 }, meta: { mine: 1 }, priority: 3, callback: 'parseA' });
  const second = first.replace({ url: `${URL}/b` });
  second.headers.set('X', 'y');
  second.meta.mine = 2;
  expect(second).toBeInstanceOf(JsonRequest);
  expect(String(second.replace({ data: [2] }).body)).toBe('[2]');
  expect(second).toMatchObject({ url: `${URL}/b`, method: 'POST', priority: 3, callback: 'parseA' });
  expect([first.headers.has('X'), first.meta.mine]).toEqual([false, 1]);
});

test('JsonRequest and FormRequest encode their data', () => {
  const json = new JsonRequest(URL, { data: [1] });
  const form = new FormRequest(URL, { formData: { q: ['é', 'a b'] } });
  expect([String(json.body), json.headers.get('content-type')]).toEqual(['[1]', 'application/json']);
  expect([form.method, String(form.body)]).toEqual(['POST', 'q=%C3%A9&q=a+b']);
  expect(new FormRequest(URL, { method: 'GET', formData: { q: 1 } }).url).toBe(`${URL}?q=1`);
});

test('a fingerprint ignores headers unless they are named', () => {
  const [en, fr] = ['en', 'fr'].map((language) => new Request(URL, { headers: { 'Accept-Language': language } }));
  const options = { includeHeaders: ['accept-language'] };
  expect(fingerprint(en)).toBe(fingerprint(fr));
  expect(fingerprint(en, options)).not.toBe(fingerprint(fr, options));
});

describe('fromCurl', () => {
  test('reads what a browser copies', () => {
    const request = Request.fromCurl(
      `curl '${URL}' \\\n -H 'X-Token: a b' -b 'id=1; k=2' --data-raw $'it\\'s\\n' --compressed`,
      { priority: 2 },
    );
    expect(request).toMatchObject({ url: URL, method: 'POST', priority: 2, body: Buffer.from("it's\n") });
    expect(request.headers.get('x-token')).toBe('a b');
    expect(request.cookies).toEqual([
      { name: 'id', value: '1' },
      { name: 'k', value: '2' },
    ]);
  });

  test.each([
    [`wget ${URL}`, 'must start with "curl"'],
    [`curl ${URL} -F a=b`, '-F is not supported'],
    [`curl '${URL}`, 'never closed'],
    ['curl -s', 'no URL'],
  ])('refuses %s', (command, message) => {
    expect(() => Request.fromCurl(command)).toThrow(message);
  });
});
