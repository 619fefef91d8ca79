-- Lets trusted players place anything anywhere, overruling the other plugins.
local trusted = { "admin" }

return {
    name = "builders",
    version = "1.0.0",
    dependencies = { ["spawn-guard"] = "1" },

    load = function(plugin)
        plugin:on("game:block_place", function(place)
            if table.find(trusted, place.player) then
                place.cancelled = false
            end
        end, { priority = "highest" })

        plugin:on("spawn-guard:denied", function(denied)
            print("spawn-guard stopped " .. denied.player)
        end)
    end,
}
