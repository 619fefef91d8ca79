-- Counts each player's visits in storage, which outlasts a restart.
local visits = {}

function visits.add(storage, name)
    local count = (storage:get(name) or 0) + 1
    storage:set(name, count)
    return count
end

return visits
