import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { asyncBufferFromFile, parquetReadObjects } from 'hyparquet';
import Libsql from 'libsql';

export const unzipped = (path) => String(gunzipSync(readFileSync(path)));

export const parquetRows = async (path) => parquetReadObjects({ file: await asyncBufferFromFile(path), utf8: false });

export function query(path, sql) {
  const db = new Libsql(path);
  const rows = db.prepare(sql).all();
  db.close();
  return rows;
}
