-- Masks some words in chat, and denies messages that contain some phrases.
return {
    name = "chat-filter",
    version = "1.0",
    default_config = [[
# Both lists ignore the case of A to Z.
masked_words = ["darn", "heck"]  # whole words of A to Z and digits
denied_phrases = ["buy gold", "free coins"]
]],

    load = function(plugin)
        local config = plugin:config()

        -- All the work is in the handler, where cancel_on_failure turns an error into a denial.
        plugin:on("game:chat", function(chat)
            for _, phrase in config.denied_phrases do
                if chat.text:lower():find(phrase:lower(), 1, true) then -- true: not a pattern
                    chat.cancelled = true
                    chat.player:send_message("That message is not allowed.")
                    return
                end
            end
            chat.text = chat.text:gsub("%w+", function(word)
                for _, masked in config.masked_words do
                    if word:lower() == masked:lower() then
                        return string.rep("*", #word)
                    end
                end
                return word
            end)
        end, { cancel_on_failure = true, ignore_cancelled = true })
    end,
}
