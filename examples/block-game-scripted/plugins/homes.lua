-- /sethome stores where a player stands, and /home teleports there.
return {
    name = "homes",
    version = "1.0",
    permissions = { "teleport" },

    load = function(plugin)
        plugin:on("game:command", function(command)
            local player = command.player
            if command.name == "sethome" then
                plugin.storage:set(player:name(), player:position())
                player:send_message("Home set.")
                command.cancelled = true -- tells the game that the command is dealt with
            elseif command.name == "home" then
                local home = plugin.storage:get(player:name())
                if home then
                    player:teleport(home)
                else
                    player:send_message("You have no home yet. Use /sethome.")
                end
                command.cancelled = true
            end
        end, { ignore_cancelled = true })
    end,
}
