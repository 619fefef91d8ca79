//! Channels: named stages with dependencies.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use event_core::engine::Stage;

use crate::error::{MAX_UPSTREAM, RegisterError};

/// Resolved channels by name, complete with all that they depend on.
pub(crate) type Stages = BTreeMap<String, Arc<Stage>>;

/// A stage of every fire, which runs after the channels that it depends on.
///
/// Handlers run by channel, then by priority. The default channel is first, and the monitors of all channels come
/// last. Channels that do not depend on each other run by the length of their longest chain of dependencies, then by
/// name, so the order never depends on who registered first. A channel is identified by its name.
///
/// ```
/// use event_registry::prelude::*;
///
/// static INPUT: Channel = Channel::new("input", &[]);
/// static UI: Channel = Channel::new("ui", &[&INPUT]);
///
/// #[derive(Event)]
/// struct Key(Vec<&'static str>);
///
/// let bus = EventBus::new();
/// bus.on::<Key>().channel(&UI).handle(|key| key.0.push("ui"))?;
/// bus.on::<Key>().channel(&INPUT).handle(|key| key.0.push("input"))?;
///
/// let mut key = Key(Vec::new());
/// bus.fire(&mut key);
/// bus.fire_from(&UI, &mut key);
/// assert_eq!(key.0, ["input", "ui", "ui"]);
/// # Ok::<(), event_registry::RegisterError>(())
/// ```
#[derive(Clone)]
pub struct Channel(Repr);

#[derive(Clone)]
enum Repr {
    Static(&'static str, &'static [&'static Channel]),
    Resolved(Arc<str>, Arc<Stages>),
}

impl Channel {
    /// A channel for a `static`, which runs after those in `after`.
    pub const fn new(name: &'static str, after: &'static [&'static Self]) -> Self {
        Self(Repr::Static(name, after))
    }

    /// A channel whose name or dependencies are known only at run time.
    ///
    /// # Errors
    ///
    /// If it depends on its own name, on two different channels of one name, or on more than 64 channels.
    pub fn dynamic(name: &str, after: &[&Self]) -> Result<Self, RegisterError> {
        let mut stages = Stages::new();
        Visit::new(&mut stages).declaration(name, after)?;
        Ok(Self(Repr::Resolved(name.into(), Arc::new(stages))))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        match &self.0 {
            Repr::Static(name, _) => name,
            Repr::Resolved(name, _) => name,
        }
    }

    /// Adds this channel and all that it depends on to `stages`.
    pub(crate) fn resolve(&self, stages: &mut Stages) -> Result<Arc<Stage>, RegisterError> {
        Visit::new(stages).channel(self)
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Channel").field(&self.name()).finish()
    }
}

/// A depth-first walk over declarations.
struct Visit<'a> {
    stages: &'a mut Stages,
    path: Vec<&'a str>,
    /// The addresses of the declarations that are resolved.
    done: BTreeSet<usize>,
}

impl<'a> Visit<'a> {
    fn new(stages: &'a mut Stages) -> Self {
        Self { stages, path: Vec::new(), done: BTreeSet::new() }
    }

    fn channel(&mut self, channel: &'a Channel) -> Result<Arc<Stage>, RegisterError> {
        let address = std::ptr::from_ref(channel).addr();
        if !self.done.contains(&address) {
            match &channel.0 {
                Repr::Static(name, after) => self.declaration(name, after)?,
                Repr::Resolved(_, stages) => stages.values().try_for_each(|stage| merge(self.stages, stage))?,
            }
            self.done.insert(address);
        }
        Ok(Arc::clone(&self.stages[channel.name()]))
    }

    fn declaration(&mut self, name: &'a str, after: &[&'a Channel]) -> Result<(), RegisterError> {
        if let Some(start) = self.path.iter().position(|earlier| *earlier == name) {
            return Err(RegisterError::ChannelCycle(
                self.path[start..].iter().chain([&name]).map(|&name| name.into()).collect(),
            ));
        }
        if self.path.len() > MAX_UPSTREAM {
            return Err(RegisterError::TooManyChannels(self.path[0].into()));
        }
        self.path.push(name);
        let mut stage = Stage { depth: 1, name: name.into(), upstream: BTreeSet::new() };
        for dependency in after {
            let dependency = self.channel(dependency)?;
            if dependency.name == name || dependency.upstream.contains(name) {
                let through = (dependency.name != name).then_some(dependency.name.as_str());
                return Err(RegisterError::ChannelCycle(
                    [name].into_iter().chain(through).chain([name]).map(String::from).collect(),
                ));
            }
            stage.depth = stage.depth.max(dependency.depth + 1);
            stage.upstream.extend(dependency.upstream.iter().chain([&dependency.name]).cloned());
        }
        self.path.pop();
        if stage.upstream.len() > MAX_UPSTREAM {
            return Err(RegisterError::TooManyChannels(stage.name));
        }
        merge(self.stages, &Arc::new(stage))
    }
}

fn merge(stages: &mut Stages, stage: &Arc<Stage>) -> Result<(), RegisterError> {
    let known = stages.entry(stage.name.clone()).or_insert_with(|| Arc::clone(stage));
    if known == stage { Ok(()) } else { Err(RegisterError::ChannelConflict(stage.name.clone())) }
}
