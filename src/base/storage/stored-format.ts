import { TscrapyError } from '../errors/errors.js';

/**
 * Throws if stored data has a newer format (the version number of its layout) than this tscrapy reads. `subject` names
 * the data, and begins the message. Without it, the caller must put the data's name before the message.
 */
export function checkFormat(storedFormat: number, newestKnownFormat: number, subject = 'it'): void {
  if (storedFormat > newestKnownFormat) {
    throw new TscrapyError(
      `${subject} has format ${storedFormat}, and this tscrapy reads up to format ${newestKnownFormat}. Upgrade tscrapy.`,
    );
  }
}
