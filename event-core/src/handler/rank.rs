//! What decides a handler's place in the running order, as integers.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{BuildHasher, RandomState};

use crate::support::Escaped;
use crate::vocabulary::{HandlerInfo, Priority};

/// A handler's place in the order, up to ties. The fields compare in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place<'a> {
    sees_outcome: bool,
    monitor: bool,
    channel: Option<(usize, &'a str)>,
    concurrent: bool,
    priority: Priority,
}

impl<'a> Place<'a> {
    /// The place of `handler`.
    pub fn of(handler: &'a HandlerInfo) -> Self {
        let details = handler.details();
        Self {
            sees_outcome: handler.signature().sees_outcome,
            monitor: handler.priority() == Priority::Monitor,
            channel: details.stage.as_ref().map(|stage| (stage.depth, stage.name.as_str())),
            concurrent: details.options.concurrent,
            priority: handler.priority(),
        }
    }

    /// The order of two handlers, leaving `before` and `after` aside.
    pub(crate) fn compare(a: &HandlerInfo, b: &HandlerInfo) -> Ordering {
        Place::of(a).cmp(&Place::of(b)).then_with(|| a.details().sequence.cmp(&b.details().sequence))
    }
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.sees_outcome {
            return f.write_str("a handler of the outcome");
        }
        write!(f, "{}{}", if self.concurrent { "concurrent " } else { "" }, self.priority)?;
        self.channel.map_or(Ok(()), |(_, name)| write!(f, " in channel `{}`", Escaped(name)))
    }
}

/// A handler's [`Place`] and then its moment of registration, in one number. Of its channel, only the depth fits in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank(u64);

impl Rank {
    /// The bits from here up are the place.
    const PRIORITY: u32 = 50;
    const CONCURRENT: u32 = Self::PRIORITY + 3;
    const DEPTH: u32 = Self::CONCURRENT + 1;
    const MONITOR: u32 = Self::DEPTH + 8;
    const SEES_OUTCOME: u32 = Self::MONITOR + 1;

    pub fn of(handler: &HandlerInfo) -> Self {
        let place: Place<'_> = Place::of(handler);
        let depth: u8 = place.channel.map_or(0, |(depth, _)| u8::try_from(depth).unwrap_or(u8::MAX));
        Self(
            u64::from(place.sees_outcome) << Self::SEES_OUTCOME
                | u64::from(place.monitor) << Self::MONITOR
                | u64::from(depth) << Self::DEPTH
                | u64::from(place.concurrent) << Self::CONCURRENT
                | (place.priority as u64) << Self::PRIORITY
                | handler.details().sequence.0.0.get().min((1 << Self::PRIORITY) - 1),
        )
    }

    /// Whether these two alone say which handler comes first. They always do for different moments in the default channel.
    #[inline(always)]
    pub fn decides_against(self, other: Self) -> bool {
        self != other && (self.0 >> Self::DEPTH) as u8 == 0
    }

    /// Whether both handlers are in channels of one depth, whose names then come before the rest of the ranks.
    #[inline(always)]
    pub fn leaves_channels_open(self, other: Self) -> bool {
        (self.0 >> Self::DEPTH) as u8 != 0 && (self.0 ^ other.0) >> Self::DEPTH == 0
    }

    /// Whether both handlers have one place, if they are in one channel.
    #[inline(always)]
    pub fn is_level_with(self, other: Self) -> bool {
        (self.0 ^ other.0) >> Self::PRIORITY == 0
    }
}

/// The names that order a handler, as hashes under a secret key of its bus. Two names that differ are taken to have
/// different hashes.
pub(crate) struct Names {
    pub own: u64,
    pub before: Box<[u64]>,
    pub after: Box<[u64]>,
    pub channel: u64,
    /// Of all that `before` and `after` go by: these names, the place and the events.
    pub kind: u64,
}

impl Names {
    pub fn of(handler: &HandlerInfo, keys: &RandomState) -> Self {
        let own: u64 = keys.hash_one(handler.name());
        let before: Box<[u64]> = handler.before().map(|name| keys.hash_one(name)).collect();
        let after: Box<[u64]> = handler.after().map(|name| keys.hash_one(name)).collect();
        let kind: u64 =
            keys.hash_one((own, &before, &after, Place::of(handler), handler.event(), handler.options().exact));
        Self { own, before, after, channel: keys.hash_one(handler.channel()), kind }
    }

    /// The names in its `before` and `after`.
    pub fn referred(&self) -> impl Iterator<Item = u64> {
        self.before.iter().chain(&self.after).copied()
    }

    #[inline]
    pub fn has_to_follow(&self, other: &Self) -> bool {
        self.after.contains(&other.own) || other.before.contains(&self.own)
    }
}
