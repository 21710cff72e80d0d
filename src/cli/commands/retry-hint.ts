import { hideSecrets } from '../../api/settings/secrets.js';

const RETRY_FLAG = '--retry-failed';
/**
 * Matches an argument such as `NAME=VALUE`, `-sNAME=VALUE` or `--set=NAME=VALUE`. The groups are the flag, the name and
 * the value.
 */
const ASSIGNMENT = /^(--\w+=|-[sa])?([\w.-]+)=(.*)$/s;

/**
 * Returns the command line that retries the failures of a crawl that was run with `args`. The log shows it as a hint,
 * so secrets are masked.
 */
export function formatRetryCommand(args: readonly string[]): string {
  const kept = args.filter((argument) => argument !== RETRY_FLAG);
  return ['tscrapy', ...kept.map(withoutSecrets).map(quoteForShell), RETRY_FLAG].join(' ');
}

function withoutSecrets(argument: string): string {
  const [, flag = '', name, value = ''] = ASSIGNMENT.exec(argument) ?? [];
  if (name === undefined) return hideSecrets(argument) as string;
  const parsed = parseIfJson(value);
  const shown = (hideSecrets({ [name]: parsed }) as Record<string, unknown>)[name];
  return `${flag}${name}=${typeof shown === 'string' ? shown : JSON.stringify(shown)}`;
}

/** Parses a value that is a JSON object or array, because one of its fields may be a secret. */
function parseIfJson(value: string): unknown {
  try {
    return /^\s*[[{]/.test(value) ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

function quoteForShell(argument: string): string {
  const needsNoQuotes = /^[\w@%+=:,./-]+$/.test(argument);
  return needsNoQuotes ? argument : `'${argument.replaceAll("'", String.raw`'\''`)}'`;
}
