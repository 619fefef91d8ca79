-- Edit this file while the server runs: it is reloaded when you save it.
return {
    name = "smileys",
    version = "1.0.0",

    load = function(plugin)
        plugin:on("chat:message", function(message)
            message.text = string.gsub(message.text, ":%)", "☺")
        end, { name = "smile" })

        plugin:command("roll", "throws a die", function()
            return "you rolled " .. math.random(6)
        end)
    end,
}
