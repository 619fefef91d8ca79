//! What the manual says, as plainly as it can be computed.

use event_registry::Priority;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Takes {
    Move,
    ExactMove,
    Push,
    Actor,
    Block,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Move,
    Slide,
    Push,
    Blast,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Move, Self::Slide, Self::Push, Self::Blast];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    Player(u8),
    Region(u16),
}

#[derive(Clone, Copy, Debug)]
pub enum Act {
    Nothing,
    Stop,
    Fail,
    Panic,
    SetPaused(usize, bool),
    SetCancelled(bool),
    Remove(usize),
    RemoveTarget(u8),
}

#[derive(Clone, Debug)]
pub struct Script {
    pub number: usize,
    /// The number of the first script of its batch, or of the batch that that replaces.
    pub place: usize,
    pub takes: Takes,
    pub targets: Vec<Target>,
    pub name: u8,
    pub before: Vec<u8>,
    pub after: Vec<u8>,
    pub channel: Option<usize>,
    pub priority: Priority,
    /// Each turns the events of one value away.
    pub filters: Vec<u8>,
    pub ignores_cancelled: bool,
    pub is_guard: bool,
    pub is_local: bool,
    pub is_paused: bool,
    pub act: Act,
}

#[derive(Debug)]
pub struct Fire {
    pub kind: Kind,
    pub players: [u8; 2],
    pub region: Option<u16>,
    pub caught: Vec<u8>,
    pub is_elsewhere: bool,
    pub value: u8,
    pub cancelled: bool,
    pub channel: Option<usize>,
}

impl Fire {
    fn targets(&self) -> Vec<Target> {
        let others: Vec<Target> = match self.kind {
            Kind::Move | Kind::Slide => Vec::new(),
            Kind::Push => {
                self.region.map(Target::Region).into_iter().chain([Target::Player(self.players[1])]).collect()
            }
            Kind::Blast => self.caught.iter().copied().map(Target::Player).collect(),
        };
        [vec![Target::Player(self.players[0])], others].concat()
    }
}

impl Script {
    pub fn new(number: usize, place: usize, takes: Takes) -> Self {
        let (targets, before, after, filters) = Default::default();
        let (priority, act) = (Priority::Normal, Act::Nothing);
        Self {
            number,
            place,
            takes,
            targets,
            name: 0,
            before,
            after,
            channel: None,
            priority,
            filters,
            ignores_cancelled: false,
            is_guard: false,
            is_local: false,
            is_paused: false,
            act,
        }
    }

    pub fn with_options_of_its_listener(self) -> Self {
        match self.takes {
            Takes::Actor => Self { name: 8, ignores_cancelled: true, is_local: true, ..self },
            _ => Self { name: 9, before: vec![0], filters: vec![0], is_guard: true, ..self },
        }
    }

    fn is_reached(&self, kind: Kind, targets: &[Target]) -> bool {
        let takes = match self.takes {
            Takes::Move | Takes::Actor => true,
            Takes::ExactMove => kind == Kind::Move,
            Takes::Push | Takes::Block => kind == Kind::Push,
        };
        takes && (self.targets.is_empty() || self.targets.iter().any(|target| targets.contains(target)))
    }

    fn stage(&self) -> (bool, Option<usize>, Priority) {
        (self.priority == Priority::Monitor, self.channel, self.priority)
    }

    fn has_to_follow(&self, other: &Self) -> bool {
        self.after.contains(&other.name) || other.before.contains(&self.name)
    }
}

/// The order that takes, again and again, the earliest handler that waits for no other. `None` if there is no order.
fn sorted(mut left: Vec<&Script>) -> Option<Vec<usize>> {
    left.sort_by_key(|script| (script.stage(), script.place, script.number));
    let mut order = Vec::new();
    while let Some(first) = left.first() {
        let is_free =
            |script: &&Script| script.stage() == first.stage() && !left.iter().any(|other| script.has_to_follow(other));
        order.push(left.remove(left.iter().position(is_free)?).number);
    }
    Some(order)
}

#[derive(Default)]
pub struct Expected {
    pub calls: Vec<usize>,
    pub cancelled: bool,
    pub canceller: Option<usize>,
    pub stopped: bool,
    /// The handlers that fail, each with whether it returns an error.
    pub failures: Vec<(usize, bool)>,
    /// The handlers that are not skipped.
    pub turns: Vec<usize>,
    pub unwinds: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub live: Vec<Script>,
    pub lets_panics_through: bool,
}

impl Model {
    /// With `scripts` added, in the place of those of a batch.
    pub fn with(&self, scripts: Vec<Script>, replaced: Option<usize>) -> Self {
        Self {
            live: self.live.iter().filter(|script| Some(script.place) != replaced).cloned().chain(scripts).collect(),
            ..*self
        }
    }

    pub fn remove(&mut self, chosen: impl Fn(&Script) -> bool) -> usize {
        self.live.extract_if(.., |script| chosen(script)).count()
    }

    pub fn set_paused(&mut self, number: usize, paused: bool) -> bool {
        let Some(script) = self.live.iter_mut().find(|script| script.number == number) else { return false };
        script.is_paused = paused;
        true
    }

    pub fn remove_target(&mut self, player: u8) -> usize {
        let had_it = self.live.iter().filter(|script| script.targets.contains(&Target::Player(player))).count();
        self.remove(|script| script.targets == [Target::Player(player)]);
        self.live.iter_mut().for_each(|script| script.targets.retain(|target| *target != Target::Player(player)));
        had_it
    }

    fn reached(&self, kind: Kind, targets: &[Target]) -> Vec<&Script> {
        self.live.iter().filter(|script| script.is_reached(kind, targets)).collect()
    }

    fn script(&self, number: usize) -> Option<&Script> {
        self.live.iter().find(|script| script.number == number)
    }

    /// Whether every possible fire has one.
    pub fn has_an_order(&self) -> bool {
        let pairs = [[0, 1], [0, 2], [1, 2]].map(|pair| pair.map(Target::Player));
        let of_push =
            pairs.into_iter().flat_map(|[a, b]| [0, 1].map(|region| (Kind::Push, vec![a, b, Target::Region(region)])));
        let of_move = (0..3).map(|player| (Kind::Move, vec![Target::Player(player)]));
        let of_blast = (Kind::Blast, (0..3).map(Target::Player).collect());
        of_push.chain(of_move).chain([of_blast]).all(|(kind, targets)| sorted(self.reached(kind, &targets)).is_some())
    }

    pub fn has_one_order_for_all_targets(&self) -> bool {
        Kind::ALL.into_iter().all(|kind| sorted(self.of_type(kind)).is_some())
    }

    fn of_type(&self, kind: Kind) -> Vec<&Script> {
        let regions = (0..2).map(Target::Region).filter(|_| kind == Kind::Push);
        self.reached(kind, &(0..3).map(Target::Player).chain(regions).collect::<Vec<_>>())
    }

    fn has_constraints(&self) -> bool {
        self.live.iter().any(|script| !script.before.is_empty() || !script.after.is_empty())
    }

    /// Checks the order that the bus gives for a fire, and says how many constraints between two lists hold in it.
    pub fn check_order(&self, fire: &Fire, order: &[usize]) -> usize {
        let reached = self.reached(fire.kind, &fire.targets());
        let scripts: Vec<&Script> = order.iter().map(|number| self.script(*number).unwrap()).collect();
        assert!(
            scripts.len() == reached.len() && reached.iter().all(|script| order.contains(&script.number)),
            "{order:?} {fire:?}"
        );
        assert!(scripts.is_sorted_by_key(|script| script.stage()));
        let mut across_lists = 0;
        for (index, earlier) in scripts.iter().enumerate() {
            for later in &scripts[index + 1..] {
                assert!(!earlier.has_to_follow(later), "{earlier:?} ran before {later:?}");
                across_lists += usize::from(later.has_to_follow(earlier) && later.targets != earlier.targets);
            }
        }
        // Where constraints leave a choice, only that of a single list is fixed. A borrowed one was sorted for the parent.
        let is_one_list = fire.kind != Kind::Slide && reached.iter().all(|script| script.targets.is_empty());
        if is_one_list || !self.has_constraints() {
            assert_eq!(Some(order.to_vec()), sorted(reached));
        }
        across_lists
    }

    /// `of_type` is what `explain` gives for the fire's type, and `order` what `explain_event` does.
    pub fn check_explanation(&self, fire: &Fire, order: &[usize], of_type: &[usize]) {
        let all = self.of_type(fire.kind);
        assert!(all.len() == of_type.len() && all.iter().all(|script| of_type.contains(&script.number)));
        // With constraints, two fires may differ in their order. Then it has to agree with one that reaches every list.
        let reaches_every_list = all.iter().flat_map(|script| &script.targets).all(|target| {
            fire.targets().contains(target) || (fire.kind != Kind::Push && matches!(target, Target::Region(_)))
        });
        if reaches_every_list || !self.has_constraints() {
            assert!(of_type.iter().filter(|number| order.contains(number)).eq(order), "{of_type:?} {order:?}");
        }
    }

    /// Makes the changes that the fire's handlers make.
    pub fn run(&mut self, fire: &Fire, order: &[usize]) -> Expected {
        let mut expected = Expected { cancelled: fire.cancelled, ..Expected::default() };
        for &number in order {
            let Some(script) = self.script(number).cloned() else { continue };
            let is_in_channel = fire
                .channel
                .is_none_or(|start| script.channel == Some(start) || (start, script.channel) == (1, Some(2)));
            if !is_in_channel
                || script.is_paused
                || (expected.stopped && script.priority != Priority::Monitor)
                || (expected.cancelled && script.ignores_cancelled)
                || script.filters.contains(&fire.value)
            {
                continue;
            }
            let runs = !(script.is_local && fire.is_elsewhere);
            expected.turns.push(number);
            expected.calls.extend(runs.then_some(number));
            let mut cancelled = expected.cancelled;
            match script.act {
                Act::Panic if runs && self.lets_panics_through => return Expected { unwinds: true, ..expected },
                act if !runs || matches!(act, Act::Fail | Act::Panic) => {
                    expected.failures.push((number, runs && matches!(act, Act::Fail)));
                    cancelled |= script.is_guard;
                }
                Act::Nothing | Act::Fail | Act::Panic => {}
                Act::Stop => expected.stopped = true,
                Act::SetPaused(other, paused) => _ = self.set_paused(other, paused),
                Act::SetCancelled(value) => cancelled = value,
                Act::Remove(other) => _ = self.remove(|script| script.number == other),
                Act::RemoveTarget(player) => _ = self.remove_target(player),
            }
            if cancelled != expected.cancelled {
                (expected.cancelled, expected.canceller) = (cancelled, cancelled.then_some(number));
            }
        }
        expected
    }
}
