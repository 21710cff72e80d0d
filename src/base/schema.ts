import type { StandardSchemaV1 } from '@standard-schema/spec';
import { TscrapyError } from './errors/errors.js';

/** Thrown when data does not match its schema. */
export class ValidationError extends TscrapyError {
  constructor(
    subject: string,
    /** Each problem. `field` is a path such as `offers[0].price`, and is empty for the value as a whole. */
    readonly issues: readonly { field: string; message: string }[],
  ) {
    const descriptions = issues.map(({ field, message }) => (field ? `${field}: ${message}` : message));
    super(`${subject} is not valid. ${descriptions.join('; ')}`);
  }
}

/**
 * Validates `data` with a Standard Schema, such as one of Zod, and returns the schema's output. `subject` names the
 * data in errors.
 */
export async function validate<Output>(
  schema: StandardSchemaV1<unknown, Output>,
  data: unknown,
  subject: string,
): Promise<Output> {
  const result = await schema['~standard'].validate(data);
  if (!result.issues) return result.value;
  const issues = result.issues.map(({ path = [], message }) => {
    const keys = path.map((step) => (typeof step === 'object' ? step.key : step));
    const field = keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`)).join('');
    return { field: field.replace(/^\./, ''), message };
  });
  throw new ValidationError(subject, issues);
}
