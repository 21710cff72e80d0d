import { framed } from '../support/raw-site.js';
import { OK, page, value } from './cases.js';

const before = (markup) => page(`the markup ${JSON.stringify(markup.slice(0, 70))}`, framed(markup + OK));
const text = (markup, found) => page(`the text ${JSON.stringify(markup)}`, framed(value(markup)), found);
const HIDDEN = value('hidden');

export default [
  ...['<!-->', '<!--->', '<!-- a --!>', '<!-- a -- b --->', `<!--!>${HIDDEN}-->`, `<!-- -- >${HIDDEN}-->`].map(before),
  ...[
    '<!>',
    '<!a b>',
    '<?php echo 1 ?>',
    '</>',
    '</ a>',
    '<![if !IE]>',
    '<![CDATA[a>',
    `<!--[if IE]>${HIDDEN}<![endif]-->`,
  ].map(before),
  ...[
    '<!DOCTYPE html PUBLIC "a>',
    '<3 <',
    '<a<b>',
    '<a b=">" c=\'>\'>',
    '<a b"c d=e"f>',
    '<a =b>',
    '</a b=">">',
    '<a b=>',
  ].map(before),
  ...['script', 'style', 'title', 'textarea', 'xmp'].map((name) =>
    before(`<${name}></${name}x>${HIDDEN}</${name.toUpperCase()} a>`),
  ),
  before(`<script><!-- <script></script>${HIDDEN} --></script>`),
  before('<script><!-- </script>'),
  before('<script><!--> <script> </script>'),
  before('<svg><title><b></svg>'),
  before(`<svg><![CDATA[>${HIDDEN}]]></svg>`),
  before('<html><head></head><body></body></html><html><body>'),
  before('</p></div></table></body><table><form><tr></form><td>'),
  before('<head><div></div><title>a</title></head>'),
  before('<a __proto__=1 constructor=2>'),
  before('<font>'.repeat(2000)),
  text('&amp &lt;b&gt &notit; &bogus; &', '& <b> ¬it; &bogus; &'),
  text('&#150;&#x80&#0;&#xd800;&#99999999999;', '–€\ufffd\ufffd\ufffd'),
  text('a\r\nb\rc', 'a\nb\nc'),
  text('1 < 2 <= 3 <> 4', '1 < 2 <= 3 <> 4'),
  page('a page that ends inside a tag', framed('<p id=v>ok<a href="/x')),
  page('a page that ends inside a comment', framed('<p id=v>ok<!-- a')),
  page('a page with no type that starts with a tag', framed(`\n <P id=v>ok</P>\x1a`, 'Content-Type:')),
];
