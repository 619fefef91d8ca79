-- After breaking a gold block, a player has to wait 45 seconds to break another.
local SECONDS = 45

return {
    name = "gold-cooldown",
    version = "1.0",

    load = function(plugin)
        local waiting = {} -- by name, so that rejoining does not end the wait

        plugin:on("game:break", function(event)
            if event.block == "gold" and waiting[event.player:name()] then
                event.cancelled = true
                event.player:send_message(`You can break gold only once in {SECONDS} seconds.`)
            end
        end, { ignore_cancelled = true })

        -- A monitor runs last, so a break that another plugin denies starts no wait.
        plugin:on("game:break", function(event)
            if event.block == "gold" then
                local name = event.player:name()
                waiting[name] = true
                plugin:after(SECONDS, function()
                    waiting[name] = nil
                end)
            end
        end, { priority = "monitor", ignore_cancelled = true })
    end,
}
