//! Giving a record the fields that its guest does not know.
//!
//! A Rust guest reads a record into a struct, and writes that struct back. A field that the host has added since is then
//! missing, and is taken from the record that the guest had read.

use super::kind::{Kind, NamedType};
use super::value::Value;

/// How many values are compared for one write. Beyond that, records are matched only by their place.
const MAX_COMPARISONS: usize = 1 << 20;

/// Gives the values that the guest has been handed in the running call.
pub type Seen<'a> = &'a dyn Fn() -> Vec<Value>;

fn entry<'v>(map: Option<&'v Value>, key: &Value) -> Option<&'v Value> {
    let Some(Value::Map(entries)) = map else { return None };
    entries.iter().find(|(known, _)| known == key).map(|(_, value)| value)
}

fn items(list: Option<&Value>) -> &[Value] {
    if let Some(Value::List(items)) = list { items } else { &[] }
}

impl Kind {
    /// Fills the gaps in the records of `value`, which is to replace `original`. A record gets its missing fields from one
    /// that agrees with it in all the others, or else from the one in its place.
    pub(crate) fn complete(&self, value: &mut Value, original: impl FnOnce() -> Option<Value>, seen: Seen<'_>) {
        let mut look = Completer { around: Vec::new(), seen: &[], comparisons: 0, has_gaps: false };
        look.fill(self, value, None);
        if look.has_gaps {
            Completer { seen: &seen(), ..look }.fill(self, value, original().as_ref());
        }
    }
}

struct Completer<'a> {
    /// The records and enums that the value is a part of.
    around: Vec<&'a Kind>,
    seen: &'a [Value],
    comparisons: usize,
    has_gaps: bool,
}

impl<'a> Completer<'a> {
    fn fill(&mut self, kind: &'a Kind, value: &mut Value, original: Option<&'a Value>) {
        match (kind, &mut *value) {
            (Kind::Optional(kind), _) => self.fill(kind, value, original),
            (Kind::Record(record), Value::Map(_)) => {
                self.around.push(kind);
                self.record(record, value, original);
                self.around.pop();
            }
            (Kind::Enum(choice), Value::Map(entries)) => {
                self.around.push(kind);
                self.fields(choice, entries, original);
                self.around.pop();
            }
            (Kind::Recursive(name), _) => {
                if let Some(kind) = Kind::named_among(&self.around, name) {
                    self.fill(kind, value, original);
                }
            }
            (Kind::Tuple(kinds), Value::List(given)) => {
                for (index, (kind, item)) in kinds.iter().zip(given).enumerate() {
                    self.fill(kind, item, items(original).get(index));
                }
            }
            (Kind::List(kind), Value::List(given)) => {
                let origins: Vec<Option<&Value>> = self.origins(given, items(original));
                given.iter_mut().zip(origins).for_each(|(item, origin)| self.fill(kind, item, origin));
            }
            (Kind::Map(keys, values), Value::Map(given)) => {
                let old: &[(Value, Value)] = if let Some(Value::Map(old)) = original { old } else { &[] };
                for (index, (key, value)) in given.iter_mut().enumerate() {
                    let origin =
                        self.search(old.len(), index, |this, at| this.agrees(&old[at].0, key)).map(|at| &old[at]);
                    self.fill(keys, key, origin.map(|(key, _)| key));
                    self.fill(values, value, origin.map(|(_, value)| value));
                }
            }
            _ => {}
        }
    }

    fn fields(&mut self, named: &'a NamedType, given: &mut [(Value, Value)], original: Option<&'a Value>) {
        for (name, value) in given {
            if let Some(field) =
                named.fields.iter().find(|field| matches!(name, Value::Text(name) if *name == field.name))
            {
                self.fill(&field.kind, value, entry(original, name));
            }
        }
    }

    fn record(&mut self, record: &'a NamedType, value: &mut Value, mut original: Option<&'a Value>) {
        let has_gaps: bool = matches!(value, Value::Map(given) if given.len() < record.fields.len());
        self.has_gaps |= has_gaps;
        if has_gaps && !original.is_some_and(|original| self.agrees(original, value)) {
            original = self.seen.iter().find_map(|seen| self.find_record(seen, record, value)).or(original);
        }
        let Value::Map(given) = value else { return };
        self.fields(record, given, original);
        if let (Some(Value::Map(old)), true) = (original, has_gaps) {
            let unknown: Vec<&(Value, Value)> =
                old.iter().filter(|old| given.iter().all(|new| new.0 != old.0)).collect();
            given.extend(unknown.into_iter().cloned());
        }
    }

    /// A whole `record` inside `seen` that agrees with `given`.
    fn find_record(&mut self, seen: &'a Value, record: &NamedType, given: &Value) -> Option<&'a Value> {
        self.comparisons += 1;
        match seen {
            _ if self.comparisons > MAX_COMPARISONS => None,
            Value::List(items) => items.iter().find_map(|item| self.find_record(item, record, given)),
            Value::Map(entries) => {
                let names = entries.iter().map(|(key, _)| if let Value::Text(name) = key { Some(name) } else { None });
                if names.eq(record.fields.iter().map(|field| Some(&field.name))) && self.agrees(seen, given) {
                    return Some(seen);
                }
                entries.iter().find_map(|(_, inner)| self.find_record(inner, record, given))
            }
            _ => None,
        }
    }

    /// Whether `whole` has all that `part` has.
    fn agrees(&mut self, whole: &Value, part: &Value) -> bool {
        self.comparisons += 1;
        match (whole, part) {
            (Value::Map(entries), Value::Map(given)) => given.iter().enumerate().all(|(index, (key, value))| {
                let found = self.search(entries.len(), index, |this, at| this.agrees(&entries[at].0, key));
                found.is_some_and(|at| self.agrees(&entries[at].1, value))
            }),
            (Value::List(items), Value::List(given)) => {
                items.len() == given.len() && items.iter().zip(given).all(|(item, given)| self.agrees(item, given))
            }
            // A variant that holds nil is handed over as its name alone.
            (Value::Text(_), Value::Map(given)) => matches!(&given[..], [(name, Value::Nil)] if name == whole),
            _ => whole == part,
        }
    }

    /// The first index below `count` that passes `test`, beginning at `likely`.
    fn search(&mut self, count: usize, likely: usize, mut test: impl FnMut(&mut Self, usize) -> bool) -> Option<usize> {
        for step in 0..count {
            let at: usize = (likely + step) % count;
            self.comparisons += 1;
            if test(self, at) {
                return Some(at);
            } else if self.comparisons > MAX_COMPARISONS {
                break;
            }
        }
        None
    }

    /// For each item of a list, the old item that it was. Each is given out once.
    fn origins(&mut self, given: &[Value], old: &'a [Value]) -> Vec<Option<&'a Value>> {
        let mut unclaimed: Vec<Option<&Value>> = old.iter().map(Some).collect();
        let mut origins: Vec<Option<&Value>> = vec![None; given.len()];
        for ((origin, item), old) in origins.iter_mut().zip(given).zip(&mut unclaimed) {
            *origin = old.take_if(|old| self.agrees(old, item));
        }
        let mut likely: usize = 0;
        for (origin, item) in origins.iter_mut().zip(given).filter(|(origin, _)| origin.is_none()) {
            let found =
                self.search(old.len(), likely, |this, at| unclaimed[at].is_some_and(|old| this.agrees(old, item)));
            if let Some(at) = found {
                (*origin, likely) = (unclaimed[at].take(), at);
            }
        }
        // An item that matches none has been changed in its place, unless the list has grown or shrunk.
        if given.len() == old.len() {
            origins.iter_mut().zip(unclaimed).for_each(|(origin, old)| *origin = origin.or(old));
        }
        origins
    }
}

#[cfg(all(test, feature = "sandbox"))]
mod tests {
    use serde_json::{Value as Json, json};

    use crate::guest::values::derived::{field, named};
    use crate::guest::values::json::{from_json, to_json};
    use crate::guest::values::kind::Kind;

    /// A guest knows only `id`.
    fn item() -> Kind {
        Kind::Record(named("Item", "", ["id", "new"].map(|name| field(name, Kind::Int(0, 99), true, "")).into()))
    }

    fn completed(kind: &Kind, original: &Json, given: Json) -> Json {
        let (original, mut value) = (from_json(original.clone()), from_json(given));
        kind.complete(&mut value, || Some(original.clone()), &|| vec![original.clone()]);
        to_json(value).unwrap()
    }

    #[test]
    fn the_items_of_a_list_keep_their_own_unknown_fields() {
        let old = json!([{ "id": 1, "new": 10 }, { "id": 1, "new": 11 }, { "id": 2, "new": 20 }]);
        for (ids, expected) in [
            (&[1, 1, 2][..], json!([10, 11, 20])),
            (&[7, 1, 2], json!([10, 11, 20])),
            (&[2, 1, 1], json!([20, 11, 10])),
            (&[2], json!([20])),
            (&[7, 1, 1, 2], json!([null, 11, 10, 20])),
            (&[1, 1, 2, 2], json!([10, 11, 20, 20])),
        ] {
            let list =
                completed(&Kind::List(Box::new(item())), &old, ids.iter().map(|id| json!({ "id": id })).collect());
            assert_eq!(
                list.as_array().unwrap().iter().map(|item| item["new"].clone()).collect::<Json>(),
                expected,
                "{ids:?}"
            );
        }
    }

    #[test]
    fn records_are_completed_inside_maps_tuples_options_and_recursive_enums() {
        let pair = Kind::Tuple(vec![Kind::Optional(Box::new(item())), Kind::Recursive("Tree".into())]);
        let tree = Kind::Enum(named("Tree", "", vec![field("pair", pair, true, ""), field("leaf", item(), true, "")]));
        let old = json!({ "a": { "leaf": { "id": 1, "new": 10 } }, "b": { "pair": [{ "id": 2, "new": 20 }, { "leaf": { "id": 3, "new": 30 } }] } });
        let given = json!({ "b": { "pair": [{ "id": 8 }, { "leaf": { "id": 9 } }] } });
        assert_eq!(
            completed(&Kind::Map(Box::new(Kind::Text), Box::new(tree)), &old, given),
            json!({ "b": { "pair": [{ "id": 8, "new": 20 }, { "leaf": { "id": 9, "new": 30 } }] } })
        );
    }
}
