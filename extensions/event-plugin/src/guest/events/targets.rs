//! From the value that a guest gives as its `target` to the event's own targets.

use event_registry::{Event, HandlerBuilder, Target};

use crate::guest::values::kind::{Field, Kind, TargetForm};

/// Takes the targets that a field gives.
pub struct Collected<T>(Vec<T>);

impl<T: Clone> Collected<T> {
    /// Says that the field has this target.
    pub fn add(&mut self, target: &T) {
        self.0.push(target.clone());
    }
}

/// How a field of type `F` gives targets of type `T`.
pub struct TargetsOf<F, T>(pub fn(&F, &mut Collected<T>));

impl<F, T: Target> TargetsOf<F, T> {
    /// Has the handler listen to the targets of this value of the field.
    pub fn listen<'a, E: Event>(self, on: HandlerBuilder<'a, E>, field: &F) -> Result<HandlerBuilder<'a, E>, String> {
        let mut targets: Collected<T> = Collected(Vec::new());
        self.0(field, &mut targets);
        if targets.0.is_empty() {
            return Err("it stands for no target".into());
        }
        Ok(targets.0.into_iter().fold(on, HandlerBuilder::target))
    }
}

/// The same field as a target. With `each`, its items are. `itself` is the kind of the targets, if they are not the field
/// and a guest can make one. `is_translated` says that guests see something else than those in the field.
pub fn target(field: Field, each: bool, is_translated: bool, itself: Option<Kind>) -> Field {
    let seen: Option<(TargetForm, Kind)> = match &field.kind {
        _ if itself.is_some() && !is_translated => None,
        Kind::List(item) if each => Some((TargetForm::Item, (**item).clone())),
        Kind::Optional(item) if each => Some((TargetForm::Field, (**item).clone())),
        whole => Some((TargetForm::Field, whole.clone())),
    };
    let target_forms = seen.into_iter().chain(itself.map(|kind| (TargetForm::Itself, kind))).collect();
    Field { target: true, target_forms, ..field }
}
