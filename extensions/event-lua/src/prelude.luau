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

local events = {
    __metatable = "event",
    __tostring = function()
        return "event"
    end,
}
local function is_event(value)
    return type(value) == "userdata" and getmetatable(value) == "event"
end
local raw_pairs = pairs
function pairs(value)
    if is_event(value) then
        return next_field, value, nil
    end
    return raw_pairs(value)
end

function print(...)
    local values = table.pack(...)
    local count = math.min(values.n, 4096)
    for index = 1, count do
        local meta = getmetatable(values[index])
        if type(meta) == "table" and rawget(meta, "__tostring") then
            values[index] = tostring(values[index])
        elseif is_event(values[index]) then
            local fields = {}
            for name, value in next_field, values[index] do
                fields[name] = value
            end
            values[index] = fields
        end
    end
    log(table.unpack(values, 1, count))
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

-- Makes a function that has its task wait. A script that resumes the task itself does not cut the wait short.
local yield, is_yieldable = coroutine.yield, coroutine.isyieldable
local function waiting(start)
    return function(...)
        local slot = {}
        start(slot, is_yieldable(), ...)
        repeat
            yield()
        until slot.has_come
        if slot.problem then
            error(slot.problem, 2)
        end
        return slot.value
    end
end

return events, sized, waiting, setmetatable({}, { __mode = "v" }), setmetatable({}, { __mode = "k" })
