-- Broadcasts the next of a few messages every 30 seconds.
local messages = {
    "Use /sethome to mark your home.",
    "Use /home to get back there.",
    "Please keep the chat friendly.",
}

return {
    name = "announcer",
    version = "1.0",

    load = function(plugin)
        local index = 0
        plugin:every(30, function()
            index = index % #messages + 1
            server:broadcast(messages[index])
        end)
    end,
}
