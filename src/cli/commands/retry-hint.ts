import { hideSecrets } from '../../api/settings/secrets.js';

const RETRY_FLAG = '--retry-failed';
/** An argument such as `NAME=VALUE`, `-sNAME=VALUE` or `--set=NAME=VALUE`. */
const ASSIGNMENT = /^(--\w+=|-[sa])?([\w.-]+)=(.*)$/s;

/** The command line that retries what failed in a crawl that was run with `args`. It goes to the log, so it has no secret. */
export function retryCommand(args: readonly string[]): string {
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

/** A secret may be a field of a setting that is given as JSON. */
function parseIfJson(value: string): unknown {
  try {
    return /^\s*[[{]/.test(value) ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}

function quoteForShell(argument: string): string {
  return /^[\w@%+=:,./-]+$/.test(argument) ? argument : `'${argument.replaceAll("'", String.raw`'\''`)}'`;
}
