local greeting = {}

function greeting.line(word, name)
    return `{word}, {name}!`
end

return greeting
