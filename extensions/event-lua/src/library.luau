-- Keeps Luau's library within the time limit.
--
-- The clock is looked at on each call, return and loop of Lua code, and at each attempt of a pattern. A function that
-- goes once over its arguments is bounded by the memory limit. These are all the others: each is refused a job that
-- could take seconds, or is made to pass through Lua code as it goes.

-- The length of a string argument. A number would become a short one.
local function length(value)
    return if type(value) == "string" then #value else 1
end

-- A plain search compares up to all of `wanted` at each place in `text`.
local function check_search(text, wanted)
    if length(text) * length(wanted) > 2 ^ 30 then
        error("this search could take too long: the two lengths multiply to more than 2^30", 0)
    end
end

-- `[set]*` goes through the set for each character that it takes, all within one attempt.
local function check_pattern(text, pattern)
    if length(pattern) <= 16 or length(text) * #pattern <= 2 ^ 25 then
        return
    end
    local at, opened = 1, nil
    while at <= #pattern do
        local byte = string.byte(pattern, at)
        if byte == 37 then -- `%` escapes the next, and `%b` has two more
            at += if not opened and string.byte(pattern, at + 1) == 98 then 3 else 1
        elseif byte == 91 and not opened then -- `[`, after which `]` or `^]` is not yet the end
            opened = at
            at += if string.byte(pattern, at + 1) == 94 then 1 else 0
            at += if string.byte(pattern, at + 1) == 93 then 1 else 0
        elseif byte == 93 and opened then
            if at - opened > 16 and (at - opened) * length(text) > 2 ^ 25 then
                error("this match could take too long: the lengths of the text and of a `[set]` multiply to more than 2^25", 0)
            end
            opened = nil
        end
        at += 1
    end
end

local find, split = string.find, string.split
function string.find(text, wanted, ...)
    check_search(text, wanted)
    if not select(2, ...) then
        check_pattern(text, wanted)
    end
    return find(text, wanted, ...)
end
function string.split(text, ...)
    check_search(text, ...)
    return split(text, ...)
end
for _, name in { "match", "gmatch", "gsub" } do
    local original = string[name]
    string[name] = function(text, pattern, ...)
        check_pattern(text, pattern)
        return original(text, pattern, ...)
    end
end

-- These turn each argument into a number, and one long string can be passed a million times. With numbers alone, Luau
-- mostly does their work itself and does not get here.
local function check_many(values)
    local total = 0
    for index = 1, values.n do
        total += length(values[index])
    end
    if total > 2 ^ 26 then
        error("this call could take too long: its arguments are longer than 2^26 bytes together", 0)
    end
end
for library, names in {
    [bit32] = { "band", "bor", "btest", "bxor" },
    [math] = { "max", "min" },
    [string] = { "char", "pack" },
    [utf8] = { "char" },
} do
    for _, name in names do
        local original = library[name]
        library[name] = function(...)
            if select("#", ...) > 4 then
                check_many(table.pack(...))
            end
            return original(...)
        end
    end
end

-- It also calls `__tostring`, which need not be Lua code, and takes microseconds to spell a large number.
local format = string.format
function string.format(...)
    if select("#", ...) <= 4 then
        return format(...)
    end
    local values = table.pack(...)
    if values.n > 2 ^ 13 then
        error("cannot format more than 2^13 values at once", 0)
    end
    check_many(values)
    for index = 2, values.n do
        if type(values[index]) == "table" or type(values[index]) == "userdata" then
            values[index] = tostring(values[index])
        end
    end
    return format(table.unpack(values, 1, values.n))
end

local date = os.date
function os.date(layout, ...)
    if length(layout) > 2 ^ 16 then
        error("a date's format is at most 2^16 bytes", 0)
    end
    return date(layout, ...)
end

-- It visits every index of the range, and makes of NaN, or of a number beyond 32 bits, any index at all.
local move = table.move
function table.move(source, first, last, ...)
    local from, to = tonumber(first) or 0, tonumber(last) or 0
    if not (to - from <= 2 ^ 22 and math.abs(from) < 2 ^ 31 and math.abs(to) < 2 ^ 31) then
        error("cannot move more than 2^22 items at once, nor from an index beyond 2^31", 0)
    end
    return move(source, first, last, ...)
end

-- These compare long strings, or call a function or an `__eq` that need not be Lua code, once for each item.
local sort, find_item = table.sort, table.find
function table.sort(list, less)
    return sort(list, function(a, b)
        if less then
            return less(a, b)
        end
        return a < b
    end)
end
function table.find(list, wanted, first)
    if type(list) ~= "table" or (type(wanted) ~= "table" and type(wanted) ~= "userdata") then
        return find_item(list, wanted, first)
    end
    find_item({}, wanted, first) -- raises the error for a wrong index
    local index = math.floor(tonumber(first) or 1)
    while rawget(list, index) ~= nil do
        if wanted == rawget(list, index) then
            return index
        end
        index += 1
    end
    return nil
end
for _, name in { "foreach", "foreachi" } do
    local original = table[name]
    table[name] = function(list, visit)
        return original(list, function(key, value)
            return visit(key, value)
        end)
    end
end
