import { normalizeText, WORD } from '../ledger/store/words.js';

const SNIPPET_LENGTH = 200;
/** How many characters a snippet shows before the first word that matches. */
const CONTEXT_LENGTH = 60;
/** Words count as close together if they are within this many characters. */
const WINDOW_LENGTH = SNIPPET_LENGTH - 2 * CONTEXT_LENGTH;
/** Only the start of a longer text is searched. */
const MAX_SEARCHED_LENGTH = 100_000;
/** A shorter stem must match a whole word, since it would be the start of too many. */
const MIN_STEM_LENGTH = 3;
/** A common English ending after at least three characters. Removing it approximates the databases' stemming. */
const WORD_ENDING = /(?<=.{3})(?:ing|i?e[sd]|[esy])$/;

/** Returns the excerpt of `body` to show for a search hit: the first that has the most of the query's words. */
export function snippetOf(body: string, phrases: readonly string[]): string {
  const words = new Set(phrases.flatMap((phrase) => phrase.split(' ')));
  const stems = [...words].map((word) => word.replace(WORD_ENDING, ''));
  const start = Math.max(findBestWindow(body, stems) - CONTEXT_LENGTH, 0);
  const end = start + SNIPPET_LENGTH;
  let text = body.slice(start, end).replace(/\s+/g, ' ');
  // A word that the excerpt may have cut is replaced by an ellipsis.
  if (start > 0) text = `…${text.replace(/^\S{0,30} /, '')}`;
  if (end < body.length) text = `${text.replace(/ \S{0,30}$/, '')}…`;
  return text.trim().toWellFormed();
}

/** Returns the offset of the first window of `body` that has the most of the stems. */
function findBestWindow(body: string, stems: readonly string[]): number {
  const lastOffsets = stems.map(() => -Infinity);
  let bestStart = 0;
  let bestCount = 0;
  for (const { 0: written, index: offset } of body.slice(0, MAX_SEARCHED_LENGTH).matchAll(WORD)) {
    // An ASCII word does not need the slower Unicode normalization.
    const word = /^\w+$/.test(written) ? written.toLowerCase() : normalizeText(written);
    const stemIndex = stems.findIndex((stem) =>
      stem.length < MIN_STEM_LENGTH ? word === stem : word.startsWith(stem),
    );
    if (stemIndex < 0) continue;
    lastOffsets[stemIndex] = offset;
    const offsetsInWindow = lastOffsets.filter((lastOffset) => offset - lastOffset < WINDOW_LENGTH);
    if (offsetsInWindow.length > bestCount) {
      bestStart = Math.min(...offsetsInWindow);
      bestCount = offsetsInWindow.length;
    }
    if (bestCount === stems.length) break;
  }
  return bestStart;
}
