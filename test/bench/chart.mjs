const LEFT = 150;
const BAR = 400;
const ROW = 24;
const WIDTH = 620;

/** An SVG of wall times: a group of bars for each workload, each group on its own scale. */
export function barChart(groups) {
  const parts = [];
  let y = 0;
  for (const [title, results] of Object.entries(groups)) {
    const rows = Object.entries(results).sort(([, a], [, b]) => a.seconds - b.seconds);
    parts.push(`<text x="12" y="${(y += ROW + 8)}" font-weight="bold">${title}: seconds, less is better</text>`);
    for (const [name, { seconds }] of rows) {
      const length = Math.round((BAR * seconds) / rows.at(-1)[1].seconds);
      const fill = name.startsWith('tscrapy') ? '#1f6feb' : '#9aa4b2';
      y += ROW;
      parts.push(
        `<text x="${LEFT - 8}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${LEFT}" y="${y - 13}" width="${length}" height="17" fill="${fill}"/>`,
        `<text x="${LEFT + length + 6}" y="${y}">${seconds.toFixed(1)}</text>`,
      );
    }
  }
  const frame = `xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + ROW}" font-family="sans-serif" font-size="13"`;
  return `<svg ${frame}>\n<rect width="100%" height="100%" fill="#fff"/>\n${parts.join('\n')}\n</svg>\n`;
}
