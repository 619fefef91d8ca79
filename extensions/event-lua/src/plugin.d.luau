export type Options = {
    priority: ("lowest" | "low" | "normal" | "high" | "highest" | "monitor")?,
    ignore_cancelled: boolean?,
    cancel_on_failure: boolean?,
    name: string?,
    before: (string | { string })?,
    after: (string | { string })?,
    target: any?,
    target_field: string?,
}

export type PluginTimer = {
    cancel: (self: PluginTimer) -> (),
}

export type PluginStorage = {
    get: (self: PluginStorage, key: string) -> any,
    set: (self: PluginStorage, key: string, value: any) -> (),
    keys: (self: PluginStorage, prefix: string?) -> { string },
}

-- Among overloads, the analyser does not take a table literal for `Options` alone.
export type Plugin = {
    on: --[[on]]((self: Plugin, event: string, handler: (any) -> (), options: (Options | { [string]: any })?) -> number),
    off: (self: Plugin, handler: number) -> boolean,
    cancel: (self: Plugin, event: { cancelled: boolean }, reason: string?) -> (),
    declare: (self: Plugin, event: string, fields: { [string]: string }?) -> (),
    fire: --[[fire]]((self: Plugin, event: string, fields: { [string]: any }?) -> any),
    exists: (self: Plugin, object: any) -> boolean,
    log: (self: Plugin, level: "debug" | "info" | "warn" | "error", message: string) -> (),
    config: (self: Plugin) -> any,
    command: (self: Plugin, name: string, description: string, body: (any) -> any) -> (),
    call: (self: Plugin, command: string, arguments: any) -> any,
    after: (self: Plugin, seconds: number, body: () -> ()) -> PluginTimer,
    every: (self: Plugin, seconds: number, body: () -> ()) -> PluginTimer,
    spawn: (self: Plugin, body: (...any) -> (), ...any) -> PluginTimer,
    wait: (self: Plugin, seconds: number) -> (),
    read storage: PluginStorage,
}
