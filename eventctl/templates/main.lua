local greeting = require("./greeting")

return {
    load = function(plugin: Plugin)
        local config = plugin:config()
        plugin:command("greet", "Greets someone", function(name)
            return greeting.line(config.greeting, name)
        end)

        -- host.d.luau lists the server's events and their fields.
        plugin:on("$EVENT", function(_event: $TYPE)
            plugin.storage:set("seen", (plugin.storage:get("seen") or 0) + 1)
        end)
    end,
}
