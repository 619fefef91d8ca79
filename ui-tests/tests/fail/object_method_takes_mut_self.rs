struct Player(u32);

#[event_plugin::object]
impl Player {
    #[expose]
    fn heal(&mut self) {
        self.0 += 1;
    }
}

fn main() {}
