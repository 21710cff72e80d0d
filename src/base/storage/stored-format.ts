import { TscrapyError } from '../errors/errors.js';

/** Refuses what a later tscrapy has stored. `subject` names it at the start of the message. */
export function checkFormat(found: number, known: number, subject = 'it'): void {
  if (found > known) {
    throw new TscrapyError(
      `${subject} has format ${found}, and this tscrapy reads up to format ${known}. Upgrade tscrapy.`,
    );
  }
}
