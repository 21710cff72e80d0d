import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CsvFormat } from '../../src/feeds/formats/csv/csv-format.js';
import { folder, read, run } from '../support/crawling.js';

const MUG = { sku: 'Z9', name: 'Mug' };
/** More than is read at a time. Its characters of two and four bytes fall on the edges of the pieces. */
const MANY_ROWS = 'A0,Thé 🍵🍵🍵🍵 vert\r\n'.repeat(30_000);
const latin1 = (text) => Buffer.from(text, 'latin1');

async function add(name, before, items, options = {}) {
  const path = join(folder({ [name]: before }), name);
  const { warnings } = await run({ startRequests: () => items }, { FEEDS: { [path]: options } });
  return { text: read(path), warnings };
}

async function expectRefusal(name, before, message, options = {}) {
  const path = join(folder({ [name]: before }), name);
  await expect(run({ startRequests: () => [MUG] }, { FEEDS: { [path]: options } })).rejects.toThrow(message);
  expect(readFileSync(path).equals(Buffer.from(before))).toBe(true);
}

describe('adding to CSV', () => {
  test.each([
    ['bars', 'sku|name\nA1|Tea, green\n', 'Z9|Mug\n'],
    ['a sep= line', '\ufeffsep=;\r\nsku;name\r\nA1;Tea', '\r\nZ9;Mug\r\n'],
    ['a sep= line alone', 'sep=;\n', 'sku;name\nZ9;Mug\n'],
    ['a byte order mark alone', '\ufeff', 'sku,name\r\nZ9,Mug\r\n'],
    ["pandas's index", ',sku,name\n0,A1,Tea\n', ',Z9,Mug\n'],
    ["R's index", '"","sku","name"\n"1","A1","Tea"\n', ',Z9,Mug\n'],
    ['blank rows', '\n,\nsku,name\n\nA1,Tea\n,\n', 'Z9,Mug\n'],
    ['a line break in a heading', 'sku,name,"a\nb"\r\nA1,Tea,1\r\n', 'Z9,Mug,\r\n'],
    ['tabs and commas', 'sku\tname\tprice, net\nA1\tTea\t1,5\n', 'Z9\tMug\t\n'],
    ['a zero byte in a value', 'sku,name\nA1,T\0a\n', 'Z9,Mug\n'],
  ])('keeps a file with %s', async (_, before, added) => {
    expect(await add('a.csv', before, [MUG])).toEqual({ text: before + added, warnings: [] });
  });

  test('a late field adds to the ends of the rows, and changes nothing else', async () => {
    const before = '\ufeffsep=;\r\n"sku";name\r\n"007"; "a;b"\n\r\nA2;5" disk\rA3\r\n"x\r\ny";"é""";;\r\n';
    const after = '\ufeffsep=;\r\n"sku";name;größe\r\n"007"; "a;b";\n\r\nA2;5" disk;\rA3;;\r\n"x\r\ny";"é""";;\r\n';
    const { text } = await add('a.csv', before, [MUG, { größe: 1 }]);
    expect(text).toBe(`${after}Z9;Mug;\r\n;;1\r\n`);
  });

  test('a large file is widened', async () => {
    const { text } = await add('a.csv', `\ufeff"sku, or id",name\r\n${MANY_ROWS}`, [{ name: 'Mug', n: 1 }]);
    expect(text === `\ufeff"sku, or id",name,n\r\n${MANY_ROWS.replaceAll('\r', ',\r')},Mug,1\r\n`).toBe(true);
  });

  test.each([
    [[{ title: 'Tea | Shop' }, { title: 'a|b' }]],
    [[{ Title: 'Tea | Shop' }, { Title: 'Mug | Shop' }]],
    [[{ id: 1, 'a;b': 'x;y' }]],
    [[{ 38: 1, 39: 2 }]],
  ])('a feed adds to its own file of %j', async (items) => {
    const first = await add('a.csv', '', items);
    const rows = first.text.slice(first.text.indexOf('\n') + 1);
    expect(await add('a.csv', first.text, items)).toEqual({ text: first.text + rows, warnings: [] });
  });

  test('a heading that was retyped as words serves its field, and no heading comes twice', async () => {
    const { text } = await add('a.csv', 'Product Name\n', [{ product_name: 'Tea' }, { 'Product Name': 'Mug' }]);
    expect(text).toBe('Product Name,Product Name_\nTea,\n,Mug\n');
  });

  test('a header that has none of the fields is warned of', async () => {
    expect((await add('a.csv', 'A1,Tea\n', [MUG])).warnings).toEqual([expect.stringContaining('No heading of')]);
  });

  test.each([
    [
      'a late accent in windows-1252',
      Buffer.concat([Buffer.from(`sku,name\n${MANY_ROWS}`), latin1('B,é')]),
      'line 30002',
    ],
    ['UTF-16', Buffer.from('\ufeffsku\tname\r\n', 'utf16le'), 'but UTF-16'],
    ['UTF-16 with no mark', Buffer.from('sku\tname\r\n', 'utf16le'), 'but UTF-16'],
    ['JSON lines', '{"a":1,"b":2}\n', 'holds JSON'],
    ['a JSON array', '[\n{"a":1}\n]', 'holds JSON'],
    ['a web page', '<!DOCTYPE html>\n<table></table>\n', 'holds XML or HTML'],
    ['a workbook', 'PK\x03\x04', 'workbook'],
    ['a late value with no heading', `sku,name\n${MANY_ROWS}B,Tea,9\n`, 'line 30002 has a value in column 3'],
    ['a quote that is not closed', `sku,name\n"a\nb",c\nB,"Tea\n${MANY_ROWS}`, 'line 4 has a quote'],
    ['a title', 'Prices,\nsku,name\n', 'remove any title'],
    ['a title above semicolons', 'Prices\nsku;name\nA1;Tea\n', 'If that row is a title'],
    ['two possible delimiters', 'a,b;c\n1,2;3\n', 'may be "," or ";"'],
    ['spaces for a delimiter', '"sku" "name"\n"A1" "Tea"\n', 'separated by " "'],
    ['a rare delimiter', 'sku^name\nA1^Tea\n', 'separated by "^"'],
    ['a heading twice', 'sku,sku\n', '"sku" twice'],
    ['no header', 'A1,Tea,3.50\nA2,Pot,7.25\n', 'is not a header'],
  ])('refuses a file with %s, and leaves it as it was', (_, before, message) =>
    expectRefusal('a.csv', before, message),
  );

  test('the option delimiter settles a doubt, and must agree with the file', async () => {
    expect((await add('a.csv', 'a,b;c\n1,2;3\n', [{ c: 4 }], { delimiter: ';' })).text).toBe('a,b;c\n1,2;3\n;4\n');
    expect((await add('a.csv', 'sku\nA1\n', [MUG], { delimiter: '§' })).text).toBe('sku§name\nA1§\nZ9§Mug\n');
    await expectRefusal('a.csv', 'sku,name\n', 'its delimiter is ",", but', { delimiter: ';' });
    await expectRefusal('a.csv', 'sep=,\nsku\n', 'its delimiter is ",", but', { delimiter: ';' });
  });

  test('the option bom leaves a file without one as it is, and warns', async () => {
    expect(await add('a.csv', 'sku,name\n', [MUG, MUG], { bom: true })).toEqual({
      text: 'sku,name\nZ9,Mug\nZ9,Mug\n',
      warnings: [expect.stringContaining('without a byte order mark')],
    });
  });

  test('the state in a checkpoint of version 0.1.0 is resumed', async () => {
    const path = join(folder({ 'a.csv': '\ufeffsku\nA1\nA2;Tea\n' }), 'a.csv');
    const format = new CsvFormat({}, { name: path, rewritable: true, warn: expect.unreachable });
    const columns = ['sku', 'name'].map((name) => ({ heading: name, field: name }));
    Object.assign(format.state, { columns, headed: 1, lead: '', delimiter: ';', lineEnd: '\n', bom: '\ufeff' });
    expect(format.encode(MUG)).toBe('Z9;Mug\n');
    await format.finalize(path);
    expect(read(path)).toBe('\ufeffsku;name\nA1;\nA2;Tea\n');
  });
});

describe('adding to JSON and XML', () => {
  const padding = 'x'.repeat(300_000);

  test.each([
    ['a.jsonl', latin1(`{"a":"${padding}"}\n{"a":"é"}\n`), 'line 2'],
    ['a.json', latin1(`["${padding}",\n"é"]`), 'line 2'],
    ['a.xml', latin1(`<items>${padding}\né</items>`), 'line 2'],
    ['a.xml', '<?xml version="1.0" encoding="ISO-8859-1"?><items></items>', 'declares the encoding ISO-8859-1'],
    ['a.json', '[{"a":1},\n{"tags":["x"]', 'does not hold a whole JSON array'],
    ['a.json', '[{"a":"[x]', 'does not hold a whole JSON array'],
    ['a.json', '[1,]', 'does not hold a whole JSON array'],
    ['a.json', '[{"a":1}]\n[{"a":2}]', 'more than one JSON array'],
  ])('refuses a %s that would be harmed (%#)', (name, before, message) => expectRefusal(name, before, message));

  test('brackets and quotes in strings do not end the array', async () => {
    const old = [{ a: `]\\"[${padding}\\` }, '['];
    const { text } = await add('a.json', JSON.stringify(old) + ' '.repeat(300_000), [MUG]);
    expect(JSON.parse(text)).toEqual([...old, MUG]);
  });

  test('JSON lines that were cut inside a character are added to', async () => {
    const { text } = await add('a.jsonl', Buffer.from('{"a":"é').subarray(0, -1), [MUG]);
    expect(JSON.parse(text.split('\n')[1])).toEqual(MUG);
  });
});
