/** A spider may have left a timer or a connection open. Once the output is out, that must not keep the process alive. */
export async function exit(): Promise<never> {
  for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve));
  process.exit();
}
