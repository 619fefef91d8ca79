-- Welcomes a joining player and says which visit this is.
local visits = require("./visits")

return {
    load = function(plugin)
        plugin:on("game:join", function(join)
            local name = join.player:name()
            local visit = visits.add(plugin.storage, name)
            join.player:send_message(`Welcome, {name}! This is visit {visit}.`)
        end)
    end,
}
