-- Runs in every VM before the script, and before the globals are frozen.
local describe = ...

-- Ways to load code, or to reach into other functions.
require, loadstring, getfenv, setfenv, collectgarbage = nil, nil, nil, nil, nil

-- An error from the host is an object that owns memory outside the VM's limit, so scripts get it as text.
local function plain(ok, ...)
    if not ok and type((...)) == "userdata" then
        return false, describe((...))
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

-- The clock is looked at between instructions and inside pattern matching. These four can run for minutes without
-- either, so they are refused a job of that size, or made to call back into Lua.
local find, split, move, sort = string.find, string.split, table.move, table.sort
local function check_search(text, wanted)
    if type(text) == "string" and type(wanted) == "string" and #text * #wanted > 2 ^ 30 then
        error("this search could take too long: the two lengths multiply to more than 2^30", 3)
    end
end
function string.find(text, wanted, ...)
    check_search(text, wanted)
    return find(text, wanted, ...)
end
function string.split(text, ...)
    check_search(text, ...)
    return split(text, ...)
end
function table.move(source, first, last, ...)
    if (tonumber(last) or 0) - (tonumber(first) or 0) > 2 ^ 22 then
        error("cannot move more than 2^22 items at once", 2)
    end
    return move(source, first, last, ...)
end
function table.sort(list, less)
    return sort(list, function(a, b)
        if less then
            return less(a, b)
        end
        return a < b
    end)
end
