import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../support/command.js';

const DIST = join(ROOT, 'dist');
/** The settings reference has these. */
const UNREPORTED = /settings\/(?:registry|\w+-settings)\.d\.ts$/;

const byName = (a, b) => a.name.localeCompare(b.name, 'en');
const isPrivate = (member) =>
  ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private ||
  (member.name && ts.isPrivateIdentifier(member.name));

/** The declarations that each of these files exports, and `reached`: those that they mention and none exports. */
export function declarationsOf(files) {
  const program = ts.createProgram(files, {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    types: [],
  });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const exported = files.map((file) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))).toSorted(byName),
  );

  const known = new Set(exported.flat().map(resolve));
  const reached = [];
  function follow(node) {
    const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = found && resolve(found);
    if (symbol && !known.has(symbol) && symbol.declarations?.some(isOurs)) {
      known.add(symbol);
      reached.push(symbol);
    }
    ts.forEachChild(node, follow);
  }
  for (const symbol of known) symbol.declarations.forEach(follow);

  function print(symbol) {
    const target = resolve(symbol);
    const texts = target.declarations.map((node) => {
      const text = printer.printNode(ts.EmitHint.Unspecified, publicPart(node), node.getSourceFile());
      return ts.isVariableDeclaration(node) ? `const ${text};` : text.replace(/^(?:export )?(?:declare )?/, '');
    });
    const alias = target.name === symbol.name ? [] : [`export { ${target.name} as ${symbol.name} };`];
    return [...texts.sort(), ...alias].join('\n').replace(/import\(".*?"\)\./g, '');
  }
  return { exported: exported.map((symbols) => symbols.map(print)), reached: reached.sort(byName).map(print) };
}

function isOurs(node) {
  const file = node.getSourceFile().fileName;
  if (!file.startsWith(DIST)) return false;
  return ts.isVariableDeclaration(node) ? !UNREPORTED.test(file) : node.parent && ts.isSourceFile(node.parent);
}

function publicPart(node) {
  if (!ts.isClassDeclaration(node)) return node;
  const members = node.members.filter((member) => ts.isConstructorDeclaration(member) || !isPrivate(member));
  return ts.factory.updateClassDeclaration(
    node,
    node.modifiers,
    node.name,
    node.typeParameters,
    node.heritageClauses,
    members,
  );
}
