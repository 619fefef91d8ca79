struct World;
struct Player;

#[event_plugin::object]
impl Player {
    #[expose]
    fn kick(&self, _world: &mut World) {}
}

fn main() {}
