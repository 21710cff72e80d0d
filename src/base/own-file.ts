/** A file or folder of the package, by its path under `src`. The build moves modules, so none looks beside itself. */
export const packageFile = (path: string): URL => new URL(`../${path}`, import.meta.url);
