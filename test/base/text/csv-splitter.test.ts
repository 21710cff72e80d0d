import { parse } from 'csv-parse/sync';
import { stringify } from 'csv-stringify/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CsvSplitter, splitRows } from '../../../src/base/text/csv-splitter.js';

const text = fc.string({ unit: fc.constantFrom('a', 'é', ' ', ',', ';', '"', '\r', '\n') });

test('the rows add up to the input, however it is cut into pieces', () => {
  fc.assert(
    fc.property(fc.array(text), (pieces) => {
      const splitter = new CsvSplitter(',');
      const rows = [...pieces.flatMap((piece) => splitter.push(piece)), ...splitter.end()];
      expect(rows.map((row) => row.text + row.lineEnd).join('')).toBe(pieces.join(''));
      expect(rows).toEqual(splitRows(pieces.join(''), ','));
    }),
  );
});

test('valid CSV has the cells that csv-parse finds', () => {
  const table = fc.array(fc.array(text, { minLength: 2, maxLength: 2 }));
  fc.assert(
    fc.property(table, fc.constantFrom(',', ';', '\t'), (rows, delimiter) => {
      const csv = stringify(rows, { delimiter, record_delimiter: '\r\n', quoted_match: /[\r\n]/ });
      const expected = parse(csv, { delimiter, record_delimiter: '\r\n' });
      expect(splitRows(csv, delimiter).map(({ cells }) => cells)).toEqual(expected);
    }),
  );
});
