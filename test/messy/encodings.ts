import { bytes, framed, utf8 } from '../support/raw-site.js';
import { beyond, leads, page, value } from './cases.js';

const hex = (digits) => Buffer.from(digits, 'hex').toString('latin1');
const typed = (name, type, text, found) => page(name, framed(value(text), `Content-Type: ${type}`), found);
const labelled = (label, digits, found) =>
  typed(`the label ${label}`, `text/html; charset=${label}`, hex(digits), found);
const DA = '\xE4\xE0';
const declares = (name, markup, found = 'да') => page(name, framed(markup + value(DA)), found);
const inCharset = (charset, body) => framed(body, `Content-Type: text/html; charset=${charset}`);
const form = (attributes, text) => `<form action=/f ${attributes}><input name=q value="${text}"></form>`;

/** Sentences with the bytes of a legacy encoding, made by turning its decoder around. */
function undeclared(encoding, text) {
  const decoder = new TextDecoder(encoding);
  const table = new Map();
  const learn = (...codes) =>
    table.set(decoder.decode(Uint8Array.from(codes), { stream: true }) + decoder.decode(), codes);
  if (!/^(?:windows|koi|iso)/.test(encoding))
    for (let lead = 0xfe; lead > 0x80; lead--) for (let trail = 0x40; trail < 0xff; trail++) learn(lead, trail);
  for (let code = 0; code < 256; code++) learn(code);
  return page(
    `undeclared ${encoding}`,
    framed(bytes('<p id=v>', Buffer.from([...text].flatMap((letter) => table.get(letter))))),
    text,
  );
}
const RUSSIAN = 'Сегодня в городе открылась новая библиотека, и все жители могут брать книги бесплатно каждый день.';

export default [
  labelled('x-user-defined', '80ff', '\uf780\uf7ff'),
  labelled('iso-8859-16', 'aaba', 'Șș'),
  labelled('iso-8859-8-i', 'e0', 'א'),
  labelled('iso-8859-9', '80fd', '€ı'),
  labelled('us-ascii', '93e994', '“é”'),
  labelled('latin1', '819d', '\x81\x9d'),
  labelled('tis-620', '80a1', '€ก'),
  labelled('koi8-u', 'aebe', 'ўЎ'),
  labelled('x-mac-ukrainian', 'a2ff', 'Ґ€'),
  labelled('cp866', 'a4a0', 'да'),
  labelled('windows-1255', 'ca', '\u05ba'),
  labelled('ks_c_5601-1987', '8141', '갂'),
  labelled('big5-hkscs', '8745', '𧉧'),
  labelled('x-sjis', '87405c7e', '①\\~'),
  labelled('euc-jp', '8fb0a1ada1', '丂①'),
  labelled('iso-2022-jp', '1b2442467c4b5c1b2849311b2842', '日本ｱ'),
  labelled('gbk', '8095328236', '€𠀀'),
  labelled('unicode-1-1-utf-8', 'c3a9', 'é'),
  labelled('shift_jis', '41823c623e42', 'A\ufffd'),
  labelled('utf-8', '41e28241f080', 'A\ufffdA\ufffd\ufffd'),
  leads('a label of the replacement encoding', inCharset('iso-2022-kr', value('x'))),
  page('UTF-16 by the header alone', inCharset('utf-16', Buffer.from(value('żółw'), 'utf16le')), 'żółw'),
  page('UTF-16BE with a BOM', framed(Buffer.from(`\ufeff${value('żółw')}`, 'utf16le').swap16()), 'żółw'),
  page(
    'UTF-16 by its XML declaration',
    framed(Buffer.from(`<?xml version="1.0"?>${value('żółw')}`, 'utf16le')),
    'żółw',
  ),
  page('a BOM against the header', inCharset('koi8-r', utf8(`\ufeff${value('é')}`)), 'é'),

  typed('the first of two charsets', 'text/html; charset=cp1251; charset=utf-8', DA, 'да'),
  typed('a charset inside another parameter', 'text/html; a="b;charset=koi8-r"; charset=cp1251', DA, 'да'),
  typed('a parameter that ends in charset', 'text/html; x-charset=koi8-r; charset=cp1251', DA, 'да'),
  typed('a list of types', 'text/plain; charset=koi8-r, text/html; charset=cp1251', DA, 'да'),
  typed('a type given twice', 'text/html; charset=cp1251\r\nContent-Type: text/html', DA, 'да'),
  typed('an empty second type', 'text/html; charset=cp1251\r\nContent-Type: ', DA, 'да'),
  typed('a type in upper case', 'TEXT/HTML;CHARSET=CP1251;', DA, 'да'),
  typed('a charset with an open quote', 'text/html; charset="cp1251', DA, 'да'),
  typed('a type with words after it', 'text/html charset=utf-8', 'ok', 'ok'),

  declares('a pragma with quotes', `<meta content="text/html;charset='cp1251'" http-equiv=content-type>`),
  declares('a meta with a slash', '<meta/charset=" cp1251 "/>'),
  declares('the first label that is known', '<meta charset=bogus><meta charset=cp1251><meta charset=koi8-r>'),
  declares('a meta in a comment', '<!-- <meta charset=koi8-r> --><meta charset=cp1251>'),
  declares('a meta in a script', '<script>"<meta charset=koi8-r>"</script><meta charset=cp1251>'),
  declares('a meta in an attribute', '<link title="<meta charset=koi8-r>"><meta charset=cp1251>'),
  declares('a content with no pragma', '<meta content="text/html; charset=koi8-r"><meta charset=cp1251>'),
  declares('a meta after 100 KB of style', `<head><style>${' '.repeat(1e5)}</style><meta charset=cp1251>`),
  declares('a meta in the body', '<body><div><meta charset=cp1251></div>'),
  declares('an XML declaration in HTML', '<?xml version="1.0" encoding="cp1251"?>'),
  declares('x-user-defined in a meta', '<meta charset=x-user-defined>', 'äà'),
  page('UTF-16 in a meta', framed(`<meta charset=utf-16>${value(utf8('é'))}`), 'é'),
  page('a meta after an unknown header label', inCharset('none', `<meta charset=cp1251>${value(DA)}`), 'да'),

  undeclared('windows-1251', RUSSIAN),
  undeclared('koi8-r', RUSSIAN),
  undeclared('shift_jis', '今日は町に新しい図書館ができました。だれでも毎日、無料で本を借りることができます。'),
  undeclared('euc-jp', '今日は町に新しい図書館ができました。だれでも毎日、無料で本を借りることができます。'),
  undeclared('gbk', '今天城里开了一家新的图书馆，所有的人每天都可以免费借书，这是一个好消息。'),
  undeclared('big5', '今天城裡開了一家新的圖書館，所有的人每天都可以免費借書，這是一個好消息。'),
  undeclared('euc-kr', '오늘 도시에 새로운 도서관이 문을 열었고 모든 사람이 매일 무료로 책을 빌릴 수 있습니다.'),
  undeclared(
    'windows-1253',
    'Σήμερα άνοιξε μια νέα βιβλιοθήκη στην πόλη και όλοι οι κάτοικοι μπορούν να δανείζονται βιβλία.',
  ),
  undeclared(
    'iso-8859-2',
    'Dziś w mieście otwarto nową bibliotekę i wszyscy mieszkańcy mogą codziennie wypożyczać książki za darmo.',
  ),
  undeclared(
    'windows-1252',
    'Une nouvelle bibliothèque a été inaugurée à côté de l’école, et les élèves peuvent déjà y emprunter des œuvres.',
  ),
  undeclared('windows-1252', '© 2024 Müller – “Größe” £5 · €6 · 20° ± ½ ® ™'),
  undeclared(
    'windows-1252',
    'Não há informações sobre a população, mas a região já é conhecida pela produção de açúcar e café.',
  ),
  beyond(page('undeclared UTF-8', framed(value(utf8('é'))), 'é')),
  beyond(page('undeclared UTF-8 with a stray byte', framed(value(`${utf8('éèàçù')}\xA9`)), 'éèàçù\ufffd')),

  leads(
    'a query in the encoding of its page',
    inCharset('cp1251', `<a href="/${DA}?${DA}#${DA}">`),
    '/%D0%B4%D0%B0?%E4%E0',
  ),
  leads(
    'a query that its encoding cannot write',
    inCharset('cp1251', '<a href="/?&#x65e5;&#x1f600;">'),
    '/?%26%2326085%3B%26%23128512%3B',
  ),
  leads('a query with a second byte in ASCII', inCharset('sjis', '<a href="/?&#x8868;&yen; ">'), '/?%95\\\\'),
  leads('a query in ISO-2022-JP', inCharset('iso-2022-jp', '<a href="/?&#x65e5;&#x672c;a">'), '/?%1B$BF|K\\%1B(Ba'),
  leads('a query in GBK', inCharset('gbk', '<a href="/?&euro;&#x20000;">'), '/?%80%26%23131072%3B'),
  leads('a query in gb18030', inCharset('gb18030', '<a href="/?&euro;&#x20000;">'), '/?%A2%E3%952%826'),
  leads('a query on a UTF-16 page', inCharset('utf-16', Buffer.from('<a href="/?é">', 'utf16le')), '/?%C3%A9'),
  leads(
    'a form in the encoding of its page',
    inCharset('latin1', form('', '&euro;&#x65e5; %41')),
    '/f?q=%80%26%2326085%3B+%2541',
  ),
  leads(
    'a form with accept-charset',
    inCharset('utf-8', form('accept-charset="no euc-kr" method=post', '&#xac02;')),
    '/f q=%81A',
  ),
  leads('a form in ISO-2022-JP', inCharset('iso-2022-jp', form('', '&#x65e5;&#x672c;')), '/f?q=%1B%24BF%7CK%5C%1B%28B'),
  leads(
    'a form that names its charset',
    inCharset('sjis', '<form action=/f><input type=hidden name=_charset_>'),
    '/f?_charset_=Shift_JIS',
  ),
];
