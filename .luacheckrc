-- Redis runs scripts in Lua 5.1, with these additional globals. Run the check with: npm run lint:lua
std = 'lua51'
read_globals = { 'redis', 'cjson', 'cmsgpack', 'KEYS', 'ARGV' }
