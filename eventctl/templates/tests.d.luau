
-- What a `*.test.lua` has. To a test, an object is a string.
export type TestHost = {
    load: (self: TestHost) -> (),
    reload: (self: TestHost) -> (),
    state: (self: TestHost) -> string,
    config: (self: TestHost, toml: string) -> (),
    fire: (self: TestHost, event: string, fields: { [string]: any }?) -> any,
    fired: (self: TestHost, event: string) -> { any },
    declare: (self: TestHost, event: string, fields: { [string]: string }?) -> (),
    call: (self: TestHost, command: string, argument: any) -> any,
    command: (self: TestHost, command: string, answer: any) -> (),
    advance: (self: TestHost, seconds: number) -> (),
    object: (self: TestHost, class: string, answers: { [string]: any }?) -> string,
    global: (self: TestHost, name: string) -> string,
    answer: (self: TestHost, object: string, method: string, answer: any) -> (),
    refuse: (self: TestHost, object: string, method: string, message: string) -> (),
    remove: (self: TestHost, object: string) -> (),
    calls: (self: TestHost, object: string, method: string?) -> { { any } },
    storage: (self: TestHost, key: string?) -> any,
    store: (self: TestHost, key: string, value: any) -> (),
    log: (self: TestHost) -> { string },
    errors: (self: TestHost) -> { string },
}

declare function expect(actual: any, expected: any): ()
