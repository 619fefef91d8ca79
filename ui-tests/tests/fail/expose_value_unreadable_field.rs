#[derive(event_plugin::ExposeValue)]
#[expose(read)]
struct Visit {
    at: std::time::Instant,
}

fn main() {}
