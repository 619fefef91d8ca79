local greeting = require("./greeting")

return {
    load = function(plugin)
        local config = plugin:config()
        plugin:command("greet", "Greets someone", function(name)
            return greeting.line(config.greeting, name)
        end)
        plugin:on("plugin:enabled", function(event)
            print(greeting.line(config.greeting, event.name))
        end, { priority = "monitor" })
    end,
}
