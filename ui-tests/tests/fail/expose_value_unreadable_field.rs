#[derive(event_plugin::ExposeValue)]
struct Visit {
    at: std::time::Instant,
}

fn main() {}
