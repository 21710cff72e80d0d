// prettier-ignore
export const networkSettings = {};

// prettier-ignore
export const cacheSettings = {};

// prettier-ignore
export const throttleSettings = {};
