//! wasmtime's bindings for each version of the interface.

pub mod v0_1 {
    wasmtime::component::bindgen!({ world: "plugin", path: "wit" });

    pub use self::event_registry::plugin::host;
}

pub mod v0_2 {
    wasmtime::component::bindgen!({ world: "plugin", path: "wit-0.2" });

    pub use self::event_registry::plugin::host;
}
