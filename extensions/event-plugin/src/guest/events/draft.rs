//! A guest's view of an event during one call.

use std::any::Any;
use std::cell::{Cell, RefCell};

use smallvec::SmallVec;

use super::schema::Schema;
use crate::base::shield::guarded;
use crate::base::text::unknown;
use crate::guest::values::complete::Seen;
use crate::guest::values::error::GuestError;
use crate::guest::values::kind::{Field, Kind};
use crate::guest::values::value::{SizeBudget, Value};

const MAX_REASON: usize = 1 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
    /// Of an event that the guest is about to fire.
    Fill,
}

/// A field's new value in the field's own type, where making that could have failed.
pub type Prepared = Option<Box<dyn Any>>;

/// An event's exposed fields, by their index.
pub(crate) trait Source {
    fn read(&self, index: usize) -> Value;
    fn prepare(&self, index: usize, value: &Value) -> Result<Prepared, String>;
}

/// A write that has been checked, and cannot fail any more.
pub struct Write {
    pub(crate) index: usize,
    pub(crate) value: Value,
    pub(crate) prepared: Prepared,
}

pub(crate) type Writes = SmallVec<[Write; 2]>;

/// Reads go to the event, one field at a time. Writes are kept here, and reach the event only if the handler succeeds.
/// The index after the last field's stands for `cancelled`.
pub struct Draft<'a> {
    schema: &'a Schema,
    source: &'a dyn Source,
    access: Access,
    is_guarded: bool,
    writes: RefCell<Writes>,
    cancelled: Cell<bool>,
    reason: Cell<Option<Box<str>>>,
}

impl Source for Draft<'_> {
    #[inline]
    fn read(&self, index: usize) -> Value {
        let written: Option<Value> =
            self.writes.borrow().iter().find(|write| write.index == index).map(|write| write.value.clone());
        written.unwrap_or_else(|| self.source.read(index))
    }

    fn prepare(&self, index: usize, value: &Value) -> Result<Prepared, String> {
        self.source.prepare(index, value)
    }
}

impl<'a> Draft<'a> {
    #[inline]
    pub(crate) fn new(schema: &'a Schema, source: &'a dyn Source, access: Access, cancelled: bool) -> Self {
        let (writes, cancelled, reason) = (RefCell::default(), Cell::new(cancelled), Cell::new(None));
        Self { schema, source, access, is_guarded: false, writes, cancelled, reason }
    }

    #[inline]
    pub(crate) fn set_guarded(&mut self, is_guarded: bool) {
        self.is_guarded = is_guarded;
    }

    #[inline]
    pub(crate) fn can_cancel(&self) -> bool {
        self.schema.cancellable && self.access != Access::Read
    }

    #[inline]
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.get()
    }

    /// Forgets all writes.
    pub(crate) fn reset(&self, cancelled: bool) {
        self.writes.borrow_mut().clear();
        self.cancelled.set(cancelled);
        self.reason.set(None);
    }

    /// Says why the handler cancels the event, unless it cannot. A long reason is cut, since a refusal would let the
    /// event pass.
    pub fn set_reason(&self, reason: &str) -> Result<(), GuestError> {
        let flag: usize = self.schema.fields.len();
        if let Some(problem) = self.protection(flag) {
            return Err(self.refusal(flag, "", problem));
        }
        self.reason.set(Some(reason[..reason.floor_char_boundary(MAX_REASON)].into()));
        Ok(())
    }

    #[inline]
    pub(crate) fn take_reason(&self) -> Option<Box<str>> {
        self.reason.take()
    }

    /// A draft of this draft, for one of several handlers that share a turn.
    pub(crate) fn inner(&self) -> Draft<'_> {
        Draft::new(self.schema, self, self.access, self.cancelled.get())
    }

    /// Makes the changes of an [`inner`](Self::inner) draft its own.
    pub(crate) fn take_over(&self, (writes, cancelled): (Writes, bool)) {
        writes.into_iter().for_each(|write| self.note(write));
        self.cancelled.set(cancelled);
    }

    /// The writes, and whether the event is cancelled.
    #[inline]
    pub(crate) fn finish(self) -> (Writes, bool) {
        (self.writes.into_inner(), self.cancelled.get())
    }

    /// What kind of event it is.
    pub fn schema(&self) -> &'a Schema {
        self.schema
    }

    /// Whether the handler's failure cancels the event.
    pub fn is_guarded(&self) -> bool {
        self.is_guarded
    }

    /// The index of a field, or of `cancelled`.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<usize> {
        let fields: &[Field] = &self.schema.fields;
        let is_named = |field: &Field| field.name.as_bytes().first() == name.first() && field.name.as_bytes() == name;
        fields.iter().position(is_named).or_else(|| (name == b"cancelled").then_some(fields.len()))
    }

    /// The same, or an error with the nearest right name.
    #[inline]
    pub fn index(&self, name: &str) -> Result<usize, GuestError> {
        self.find(name.as_bytes()).ok_or_else(|| {
            format!("`{}`: {}", self.schema.name, unknown("field", name, self.names().chain(["cancelled"]))).into()
        })
    }

    /// The fields' names, without `cancelled`.
    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.schema.fields.iter().map(|field| field.name.as_str())
    }

    /// The name at an index.
    #[inline]
    pub fn name(&self, index: usize) -> &'a str {
        self.schema.fields.get(index).map_or("cancelled", |field| &field.name)
    }

    /// The kind at an index.
    #[inline]
    pub fn kind(&self, index: usize) -> &'a Kind {
        self.schema.fields.get(index).map_or(&Kind::Bool, |field| &field.kind)
    }

    /// The value at an index. It fails only if the host's own code panics.
    #[inline]
    pub fn get(&self, index: usize) -> Result<Value, GuestError> {
        if index == self.schema.fields.len() {
            return Ok(Value::Bool(self.cancelled.get()));
        }
        guarded(|| self.read(index))
            .map_err(|problem| GuestError::blameless(format_args!("reading `{}` {problem}", self.name(index))))
    }

    /// Why the value at an index cannot be changed.
    #[inline]
    pub fn protection(&self, index: usize) -> Option<&'static str> {
        match self.schema.fields.get(index) {
            _ if self.access == Access::Read => Some("a monitor only reads; use priority `highest`"),
            None if !self.schema.cancellable => Some("this event cannot be cancelled"),
            Some(field) if !field.writable && self.access != Access::Fill => Some("the field is read-only"),
            _ => None,
        }
    }

    /// The error for a write at `path` inside the value at an index.
    #[cold]
    pub fn refusal(&self, index: usize, path: &str, problem: &str) -> GuestError {
        format!("cannot set `{}{path}` of `{}`: {problem}", self.name(index), self.schema.name).into()
    }

    /// Changes the value at an index, unless it may not be changed, or the new one is of another kind or too large.
    #[inline]
    pub fn set(&self, index: usize, value: Value) -> Result<(), GuestError> {
        if let Some(problem) = self.protection(index) {
            return Err(self.refusal(index, "", problem));
        }
        SizeBudget::default().spend(value.size()).map_err(|problem| self.refusal(index, "", &problem))?;
        self.store(index, self.accept(index, value)?)
    }

    /// Gives the records in a new value for this index the fields that their guest does not know.
    #[inline]
    pub fn complete(&self, index: usize, value: &mut Value, seen: Seen<'_>) {
        self.kind(index).complete(value, || self.get(index).ok(), seen);
    }

    /// Takes in what a guest has made of the writable `original` in place, unless that is still the same.
    pub fn update(&self, index: usize, value: Value, original: &Value) -> Result<(), GuestError> {
        let value: Value = self.accept(index, value)?;
        if value == *original { Ok(()) } else { self.store(index, value) }
    }

    #[inline]
    fn accept(&self, index: usize, value: Value) -> Result<Value, GuestError> {
        self.kind(index).accept(value).map_err(|mismatch| self.refusal(index, &mismatch.path, &mismatch.problem))
    }

    #[inline]
    fn store(&self, index: usize, value: Value) -> Result<(), GuestError> {
        if index == self.schema.fields.len() {
            self.cancelled.set(value == Value::Bool(true));
            return Ok(());
        }
        let prepared = guarded(|| self.source.prepare(index, &value)).flatten();
        self.note(Write { index, prepared: prepared.map_err(|problem| self.refusal(index, "", &problem))?, value });
        Ok(())
    }

    #[inline]
    fn note(&self, write: Write) {
        let mut writes = self.writes.borrow_mut();
        match writes.iter_mut().find(|earlier| earlier.index == write.index) {
            Some(earlier) => *earlier = write,
            None => writes.push(write),
        }
    }

    /// Takes the fields of an event that is to be fired. All but the optional ones have to be there, unless the guest gives
    /// all that it knows, and so has `seen`. The others then keep their defaults.
    pub(crate) fn fill(&self, given: Vec<(String, Value)>, seen: Option<Seen<'_>>) -> Result<(), GuestError> {
        for (name, mut value) in given {
            let index: usize = self.index(&name)?;
            if let Some(seen) = seen {
                self.complete(index, &mut value, seen);
            }
            self.set(index, value)?;
        }
        for (index, field) in self.schema.fields.iter().enumerate() {
            if seen.is_some() || self.writes.borrow().iter().any(|write| write.index == index) {
                continue;
            } else if !field.kind.may_be_nil() {
                return Err(format!("`{}` needs the field `{}`: {}", self.schema.name, field.name, field.kind).into());
            }
            self.set(index, Value::Nil)?;
        }
        Ok(())
    }

    /// The value at each index.
    pub(crate) fn values(&self) -> Result<Vec<Value>, GuestError> {
        (0..=self.schema.fields.len()).map(|index| self.get(index)).collect()
    }

    /// Every field by its name, and `cancelled`.
    pub fn to_value(&self) -> Result<Value, GuestError> {
        Ok(self.schema.by_name(self.values()?))
    }
}
