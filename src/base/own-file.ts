/**
 * Returns the URL of a file or folder of this package, from its path under `src`. The build moves modules, so a module
 * must use this function instead of its own `import.meta.url`.
 */
export const packageFile = (path: string): URL => new URL(`../${path}`, import.meta.url);
