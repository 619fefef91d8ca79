//! The variants of the host's enums.

use ciborium::Value;

use crate::wire::{decode, encode};

/// A variant that the host has added since the plugin's definitions were generated.
///
/// It can be handed back to the host. Handles inside it last only for the running handler, timer or command.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UnknownVariant {
    name: String,
    /// The CBOR of all of it.
    bytes: Vec<u8>,
}

impl UnknownVariant {
    /// Its name, as the host spells it for guests.
    pub fn name(&self) -> &str {
        &self.name
    }

    #[doc(hidden)]
    pub fn __unless_among(variant: &Value, known: &[&str]) -> Option<Self> {
        let name: &str =
            variant.as_map().and_then(|entries| entries.first()).map_or(variant, |(name, _)| name).as_text()?;
        (!known.contains(&name)).then(|| Self { name: name.to_owned(), bytes: encode(variant) })
    }

    #[doc(hidden)]
    pub fn __value(&self) -> Value {
        decode(&self.bytes).expect("what was encoded can be decoded")
    }
}

/// A variant that holds nil arrives as its name alone.
pub fn with_content(variant: Value, optional: &[&str]) -> Value {
    if variant.as_text().is_some_and(|name| optional.contains(&name)) {
        Value::Map(vec![(variant, Value::Null)])
    } else {
        variant
    }
}

/// The serde impls of an enum whose derives have `remote = "Self"`.
#[doc(hidden)]
#[macro_export]
macro_rules! __variants {
    ($name:ident, $($unknown:ident, $known:expr)?, $optional:expr) => {
        impl Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $(if let Self::$unknown(variant) = self {
                    return variant.__value().serialize(serializer);
                })?
                Self::serialize(self, serializer)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                #[derive(Deserialize)]
                #[serde(crate = "self::serde")]
                struct Derived(#[serde(deserialize_with = "derived")] $name);
                fn derived<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<$name, D::Error> {
                    $name::deserialize(deserializer)
                }
                let variant = $crate::__private::with_content(Deserialize::deserialize(deserializer)?, &$optional);
                $(if let Some(unknown) = $crate::UnknownVariant::__unless_among(&variant, &$known) {
                    return Ok(Self::$unknown(unknown));
                })?
                variant.deserialized().map(|Derived(variant)| variant).map_err(serde::de::Error::custom)
            }
        }
    };
}

/// For definitions whose enums have no variant for the unknown ones.
#[doc(hidden)]
#[macro_export]
macro_rules! __optional_variants {
    ($name:ident, $optional:expr) => {
        $crate::__variants!($name, , $optional);
    };
}
