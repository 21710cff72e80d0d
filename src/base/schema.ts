import type { StandardSchemaV1 } from '@standard-schema/spec';
import { TscrapyError } from './errors/errors.js';

/** Data does not fit its schema. */
export class ValidationError extends TscrapyError {
  constructor(
    subject: string,
    /** Each fault. `field` is a path such as `offers[0].price`, and empty for the value as a whole. */
    readonly issues: readonly { field: string; message: string }[],
  ) {
    super(
      `${subject} is not valid. ${issues.map(({ field, message }) => (field ? `${field}: ${message}` : message)).join('; ')}`,
    );
  }
}

/** Gives what a Standard Schema makes of the data. */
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
