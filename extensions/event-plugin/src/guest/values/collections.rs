//! Options, pointers, lists, maps and tuples.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::{BuildHasher, Hash};

use super::derived::Items;
use super::kind::Kind;
use super::traits::{FromValue, ReadValue, WriteValue, unexpected};
use super::value::Value;

macro_rules! read {
    ($([$($generics:tt)*] $ty:ty => $kind:expr, |$this:ident| $read:expr;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> ReadValue for $ty {
            fn kind() -> Kind {
                $kind
            }

            fn read(&self) -> Value {
                let $this: &Self = self;
                $read
            }
        }
    )*};
}

macro_rules! from {
    ($([$($generics:tt)*] $ty:ty => |$value:ident| $from:expr;)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> FromValue for $ty {
            fn from_value($value: Value) -> Result<Self, String> {
                $from
            }
        }
    )*};
}

fn list_of<T: ReadValue>() -> Kind {
    Kind::List(Box::new(T::kind()))
}

fn list<'a, T: ReadValue + 'a>(items: impl IntoIterator<Item = &'a T>) -> Value {
    Value::List(items.into_iter().map(T::read).collect())
}

fn from_list<T: FromValue, C: FromIterator<T> + ReadValue>(value: Value) -> Result<C, String> {
    let Value::List(items) = value else { return Err(unexpected::<C>(&value)) };
    let item =
        |(index, item): (usize, Value)| T::from_value(item).map_err(|problem| format!("item {}: {problem}", index + 1));
    items.into_iter().enumerate().map(item).collect()
}

fn map_of<K: ReadValue, V: ReadValue>() -> Kind {
    Kind::Map(Box::new(K::kind()), Box::new(V::kind()))
}

fn map<'a, K: ReadValue + 'a, V: ReadValue + 'a>(entries: impl IntoIterator<Item = (&'a K, &'a V)>) -> Value {
    Value::Map(entries.into_iter().map(|(key, value)| (key.read(), value.read())).collect())
}

fn from_map<K: FromValue, V: FromValue, C: FromIterator<(K, V)> + ReadValue>(value: Value) -> Result<C, String> {
    let Value::Map(entries) = value else { return Err(unexpected::<C>(&value)) };
    let entry = |(key, value): (Value, Value)| {
        let value: V = V::from_value(value).map_err(|problem| format!("at {}: {problem}", key.describe()))?;
        Ok((K::from_value(key)?, value))
    };
    entries.into_iter().map(entry).collect()
}

read! {
    [T: ReadValue + ?Sized] &T => T::kind(), |this| T::read(this);
    [T: ReadValue + ?Sized] &mut T => T::kind(), |this| T::read(this);
    [T: ReadValue + ?Sized] Box<T> => T::kind(), |this| T::read(this);
    [T: ReadValue + ToOwned + ?Sized] Cow<'_, T> => T::kind(), |this| T::read(this);
    [T: ReadValue] Option<T> => Kind::Optional(Box::new(T::kind())), |this| this.as_ref().map_or(Value::Nil, T::read);
    [T: ReadValue] [T] => list_of::<T>(), |this| list(this);
    [T: ReadValue, const N: usize] [T; N] => list_of::<T>(), |this| list(this);
    [T: ReadValue] Vec<T> => list_of::<T>(), |this| list(this);
    [T: ReadValue] VecDeque<T> => list_of::<T>(), |this| list(this);
    [T: ReadValue] BTreeSet<T> => list_of::<T>(), |this| list(this);
    [T: ReadValue, S] HashSet<T, S> => list_of::<T>(), |this| list(this);
    [K: ReadValue, V: ReadValue] BTreeMap<K, V> => map_of::<K, V>(), |this| map(this);
    [K: ReadValue, V: ReadValue, S] HashMap<K, V, S> => map_of::<K, V>(), |this| map(this);
}

from! {
    [T: FromValue] Box<T> => |value| T::from_value(value).map(Box::new);
    [] Box<str> => |value| String::from_value(value).map(Self::from);
    [T: FromValue] Box<[T]> => |value| from_list::<T, Self>(value);
    [T: FromValue] Option<T> => |value| (value != Value::Nil).then(|| T::from_value(value)).transpose();
    [T: FromValue, const N: usize] [T; N] => |value| {
        Vec::from_value(value)?.try_into().map_err(|items: Vec<T>| format!("expected {N} items, got {}", items.len()))
    };
    [T: FromValue] Vec<T> => |value| from_list::<T, Self>(value);
    [T: FromValue] VecDeque<T> => |value| from_list::<T, Self>(value);
    [T: FromValue + Ord] BTreeSet<T> => |value| from_list::<T, Self>(value);
    [T: FromValue + Eq + Hash, S: BuildHasher + Default + 'static] HashSet<T, S> => |value| from_list::<T, Self>(value);
    [K: FromValue + Ord, V: FromValue] BTreeMap<K, V> => |value| from_map::<K, V, Self>(value);
    [K: FromValue + Eq + Hash, V: FromValue, S: BuildHasher + Default + 'static] HashMap<K, V, S> => |value| from_map::<K, V, Self>(value);
}

macro_rules! tuples {
    ($(($($item:ident $index:tt),*))*) => {$(
        read!([$($item: ReadValue),*] ($($item,)*) => Kind::Tuple(vec![$($item::kind()),*]), |this| Value::List(vec![$(this.$index.read()),*]););
        from!([$($item: FromValue),*] ($($item,)*) => |value| {
            let mut items: Items = Items::of(value);
            Ok(($($item::from_value(items.take())?,)*))
        };);
    )*};
}

tuples!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3));

fn written<T: WriteValue + Default>(value: Value) -> T {
    let mut new: T = T::default();
    new.write(value);
    new
}

#[diagnostic::do_not_recommend]
impl<T: WriteValue + Default> WriteValue for Option<T> {
    fn write(&mut self, value: Value) {
        *self = (value != Value::Nil).then(|| written(value));
    }
}

#[diagnostic::do_not_recommend]
impl<T: WriteValue + Default> WriteValue for Vec<T> {
    fn write(&mut self, value: Value) {
        if let Value::List(items) = value {
            *self = items.into_iter().map(written).collect();
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T: WriteValue> WriteValue for &mut T {
    fn write(&mut self, value: Value) {
        T::write(self, value);
    }
}
