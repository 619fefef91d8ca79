-- A test is loaded as the plugin would be, and passes if its `load` does.
local greeting = require("./greeting")

return {
    load = function(plugin)
        assert(greeting.line(plugin:config().greeting, "world") == "Hello, world!")
    end,
}
