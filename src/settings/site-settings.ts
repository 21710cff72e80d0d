export const siteSettings = {};
