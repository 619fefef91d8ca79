-- Each function is a test. Its `host` is a new server without any plugin, on which it loads the real one.
return {
    it_greets_by_name = function(host: TestHost)
        host:load()
        local answer = host:call("greet", "world")
        assert(answer == "Hello, world!")
    end,

    it_counts_events = function(host: TestHost)
        host:load()
        host:store("seen", 41)
        host:fire("$EVENT", {})
        expect(host:storage("seen"), 42)
    end,
}
