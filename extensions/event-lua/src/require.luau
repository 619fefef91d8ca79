-- Makes `require` of two functions of the host's.
local resolve, compile = ...
local results, under_way = {}, {}

return function(name)
    local file = resolve(name)
    if results[file] ~= nil then
        return results[file]
    elseif under_way[file] then
        error(`modules require each other in a circle, which leads back to {file}`, 0)
    end
    local module = compile(file)
    under_way[file] = true
    local ok, result = pcall(module)
    under_way[file] = nil
    if not ok then
        error(result, 0)
    elseif result == nil then
        error(`{file} returns nothing; end it with \`return\` and what it offers`, 0)
    end
    results[file] = result
    return result
end
