struct Player;

#[event_plugin::object]
impl Player {
    #[expose]
    fn joined(&self) -> std::time::Instant {
        std::time::Instant::now()
    }
}

fn main() {}
