import { escapeXml } from '../../feeds/formats/xml.js';
import type { ContractResult } from './runner.js';

/** A line for the contract and, for a failure, its place, what was expected and what came. */
export function describeResult({
  spider,
  callback,
  tag,
  file,
  line,
  passed,
  expected,
  actual,
}: ContractResult): string {
  const title = `${passed ? 'ok  ' : 'FAIL'}  ${spider}.${callback}  ${tag}`;
  if (passed) return title;
  return [title.trimEnd(), ...(file ? [`${file}:${line}`] : []), `expected: ${expected}`, `got:      ${actual}`]
    .join('\n')
    .replaceAll('\n', '\n      ');
}

/** The results as JUnit XML, with a suite for each spider. */
export function toJunit(results: readonly ContractResult[]): string {
  const counts = (some: readonly ContractResult[]): string =>
    `tests="${some.length}" failures="${some.filter(({ passed }) => !passed).length}"`;
  const suites = [...new Set(results.map(({ spider }) => spider))].flatMap((spider) => {
    const own = results.filter((result) => result.spider === spider);
    return [`  <testsuite name="${escape(spider)}" ${counts(own)}>`, ...own.map(testCase), '  </testsuite>'];
  });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="tscrapy check" ${counts(results)}>`,
    ...suites,
    '</testsuites>',
    '',
  ].join('\n');
}

function testCase(result: ContractResult): string {
  const { spider, callback, tag, file, line, passed, expected, actual } = result;
  const start = `    <testcase classname="${escape(`${spider}.${callback}`)}" name="${escape(tag)}" file="${escape(file)}" line="${line}"`;
  if (passed) return `${start}/>`;
  const message = escape(`Expected ${expected}, but got ${actual?.split('\n')[0]}`);
  return `${start}>\n      <failure message="${message}">${escapeXml(describeResult(result))}</failure>\n    </testcase>`;
}

const escape = (text: string): string => escapeXml(text, true);
