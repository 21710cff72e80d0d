import { FormRequest, Response } from 'tscrapy';
import { expect, test } from 'vitest';

const submit = (html, options) =>
  FormRequest.fromResponse(
    new Response('http://site.test/page?old=1', { body: html, headers: { 'Content-Type': 'text/html' } }),
    options,
  );
const sent = (controls, options) => String(submit(`<form method=post id=f>${controls}</form>`, options).body);

test.each([
  ['<input name=a value=1><input name=b disabled><input value=nameless>', 'a=1'],
  ['<input type=checkbox name=a checked><input type=checkbox name=b>', 'a=on'],
  ['<input type=radio name=a value=1 checked><input type=radio name=a value=2 checked>', 'a=2'],
  ['<select name=a><option disabled>0<option> x  y <option>z</select>', 'a=x+y'],
  ['<select name=a multiple><option selected>1<option>2<option selected>3</select>', 'a=1&a=3'],
  ['<textarea name=a>\none\ntwo</textarea>', 'a=one%0D%0Atwo'],
  ['<fieldset disabled><legend><input name=a></legend><input name=b></fieldset>', 'a='],
  ['<input type=reset name=r><button name=a value=1></button><button name=b></button>', 'a=1'],
  ['<input type=image name=map>', 'map.x=0&map.y=0'],
  ['<input name=a form=other></form><input name=b form=f>', 'b='],
  ['<input name=a><form><input name=b>', 'a=&b='],
  ['<input type=range name=a><input type=color name=b><input type=number name=c value=x>', 'a=50&b=%23000000&c='],
])('%s submits %s, as a browser would', (controls, body) => {
  expect(sent(controls)).toBe(body);
});

test.each([
  '<div><form><input name=a></div><input name=b></form><input name=c>',
  '<table><tr><td><form><input name=a></td><tr><td><input name=b></form></td></table>',
  '<template><form></form></template><form /><input name=a><input name=b></form>',
])('a form lasts until its own end tag in %s', (html) => {
  expect(submit(html).url).toBe('http://site.test/page?a=&b=');
});

test('a form that a script submits needs a url', () => {
  const html = '<form action="javascript:go()"></form>';
  expect(() => submit(html)).toThrow('Give one as the option url');
  expect(submit(html, { url: '/api' }).url).toBe('http://site.test/api');
});

test('formData fills fields in place, adds others, and removes those set to null', () => {
  const controls = '<input name=a value=1><input name=b value=2><input name=c value=3>';
  expect(sent(controls, { formData: { z: 9, a: 'é', b: null } })).toBe('a=%C3%A9&c=3&z=9');
});

test("the clicked button's own action and method count", () => {
  const html = '<form action=/a><button name=x value=1></button><button name=y formaction=/b formmethod=post></form>';
  expect(submit(html).url).toBe('http://site.test/a?x=1');
  expect(submit(html, { dontClick: true }).url).toBe('http://site.test/a');
  expect(submit(html, { clickData: { name: 'y' } })).toMatchObject({ url: 'http://site.test/b', method: 'POST' });
});

test("a form's enctype and charset are used", () => {
  const multipart = submit('<form method=post enctype=multipart/form-data><input name=a value=1></form>');
  const [, boundary] = multipart.headers.get('Content-Type').split('boundary=');
  expect(String(multipart.body)).toBe(
    `--${boundary}\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n--${boundary}--\r\n`,
  );
  expect(submit('<form accept-charset=latin1><input name=q value=é></form>').url).toBe('http://site.test/page?q=%E9');
});

test.each([{ formName: 'b' }, { formId: 'two' }, { formCss: '.x' }, { formXpath: '//p' }, { formNumber: 1 }])(
  '%j chooses a form',
  (choice) => {
    const html = '<form action=/1></form><form action=/2 name=b id=two><p class=x></p></form>';
    expect(submit(html, choice).url).toBe('http://site.test/2');
  },
);

test('no matching form or button is an error', () => {
  expect(() => submit('<p>')).toThrow('has no form');
  expect(() => submit('<form name=search></form>', { formName: 'login' })).toThrow('Its forms are {"name":"search"}');
  expect(() => sent('<button name=a>', { clickData: { name: 'b' } })).toThrow('No submit button matches');
});
