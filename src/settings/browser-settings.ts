export const browserSettings = {};
