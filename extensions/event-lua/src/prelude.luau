-- Runs in every VM before the script, and before the globals are frozen.
local as_text, log, next_field = ...

-- Ways to load code, or to reach into other functions.
require, loadstring, getfenv, setfenv, collectgarbage = nil, nil, nil, nil, nil

-- An error from the host is an object that owns memory outside the VM's limit, so scripts get it as text. One that Luau
-- raises in these files is not to point here.
local find, gsub = string.find, string.gsub
local function plain(ok, ...)
    if ok then
        return ok, ...
    elseif type((...)) == "userdata" then
        return false, as_text((...))
    elseif type((...)) == "string" and find((...), "prelude:0: ", 1, true) then
        return false, (gsub((...), "prelude:0: ", ""))
    end
    return ok, ...
end
local raw_pcall, raw_xpcall, resume, close = pcall, xpcall, coroutine.resume, coroutine.close
function pcall(...)
    return plain(raw_pcall(...))
end
function xpcall(body, handler, ...)
    return raw_xpcall(body, function(problem)
        return handler(select(2, plain(false, problem)))
    end, ...)
end
function coroutine.resume(...)
    return plain(resume(...))
end
function coroutine.close(...)
    return plain(close(...))
end

-- It builds no more of a line than the log keeps.
function print(...)
    local values, line = table.pack(...), ""
    for index = 1, values.n do
        line ..= (if index > 1 then "\t" else "") .. string.sub(tostring(values[index]), 1, 8192)
        if #line > 8192 then
            break
        end
    end
    log(line)
end

local events = {
    __metatable = "event",
    __tostring = function()
        return "event"
    end,
}
local raw_pairs = pairs
function pairs(value)
    if type(value) == "userdata" and getmetatable(value) == "event" then
        return next_field, value, nil
    end
    return raw_pairs(value)
end

-- The metatable of the lists that stay at least this long, whichever of their items are nil.
local by_length = setmetatable({}, { __mode = "v" })
local function sized(length)
    local meta = by_length[length] or table.freeze({
        __length = length,
        __len = function(list)
            return math.max(length, rawlen(list))
        end,
    })
    by_length[length] = meta
    return meta
end

return events, sized, setmetatable({}, { __mode = "v" })
