import { escapeXml } from '../../feeds/formats/xml.js';
import type { ContractResult } from './runner.js';

// Formats the results of `tscrapy check`. Each result is for one contract: a tag in the doc comment of a spider's
// callback, such as `@returns items 1`, which is run as a test.

/**
 * Formats one contract's result for the terminal. A failure also shows its location, and the expected and actual
 * values.
 */
export function describeResult(result: ContractResult): string {
  const { spider, callback, tag, file, line, passed, expected, actual } = result;
  const title = `${passed ? 'ok  ' : 'FAIL'}  ${spider}.${callback}  ${tag}`;
  if (passed) return title;
  const lines = [title.trimEnd()];
  if (file) lines.push(`${file}:${line}`);
  lines.push(`expected: ${expected}`, `got:      ${actual}`);
  // Every line after the title is indented, including the lines within a stack trace.
  return lines.join('\n').replaceAll('\n', '\n      ');
}

/** Formats the results as JUnit XML, with a test suite for each spider. */
export function toJunit(results: readonly ContractResult[]): string {
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="tscrapy check" ${formatCounts(results)}>`,
  ];
  for (const spider of new Set(results.map((result) => result.spider))) {
    const spiderResults = results.filter((result) => result.spider === spider);
    lines.push(`  <testsuite name="${escapeAttribute(spider)}" ${formatCounts(spiderResults)}>`);
    lines.push(...spiderResults.map(formatTestCase));
    lines.push('  </testsuite>');
  }
  lines.push('</testsuites>');
  return `${lines.join('\n')}\n`;
}

function formatCounts(results: readonly ContractResult[]): string {
  const failures = results.filter(({ passed }) => !passed);
  return `tests="${results.length}" failures="${failures.length}"`;
}

function formatTestCase(result: ContractResult): string {
  const { spider, callback, tag, file, line, passed, expected, actual } = result;
  const attributes = [
    `classname="${escapeAttribute(`${spider}.${callback}`)}"`,
    `name="${escapeAttribute(tag)}"`,
    `file="${escapeAttribute(file)}"`,
    `line="${line}"`,
  ].join(' ');
  if (passed) return `    <testcase ${attributes}/>`;
  const message = escapeAttribute(`Expected ${expected}, but got ${actual?.split('\n')[0]}`);
  return [
    `    <testcase ${attributes}>`,
    `      <failure message="${message}">${escapeXml(describeResult(result))}</failure>`,
    '    </testcase>',
  ].join('\n');
}

/** The second argument of `escapeXml` says that the text is the value of an attribute. */
const escapeAttribute = (text: string): string => escapeXml(text, true);
