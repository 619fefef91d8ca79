//! Values as CBOR (RFC 8949), which is how they are stored and how they reach WebAssembly.

use minicbor::data::{Int, Tag, Type};
pub use minicbor::{Decoder, Encoder};

use super::object::Object;
use super::value::{MAX_DEPTH, SizeBudget, Value};

/// CBOR's tag for an identifier. The number after it names an object.
const IDENTIFIER: Tag = Tag::new(39);

/// Appends a value. `number_of` names its objects.
pub fn encode(
    value: &Value,
    encoder: &mut Encoder<Vec<u8>>,
    number_of: &mut dyn FnMut(&Object) -> Result<u64, String>,
) -> Result<(), String> {
    // Writing to a vector does not fail.
    match value {
        Value::Nil => _ = encoder.null(),
        Value::Bool(value) => _ = encoder.bool(*value),
        Value::Int(number) => {
            _ = encoder.int(Int::try_from(*number).map_err(|_| format!("{number} does not fit 64 bits"))?)
        }
        Value::Float(number) => _ = encoder.f64(*number),
        Value::Text(text) => _ = encoder.str(text),
        Value::List(items) => {
            _ = encoder.array(items.len() as u64);
            items.iter().try_for_each(|item| encode(item, encoder, number_of))?;
        }
        Value::Map(entries) => {
            _ = encoder.map(entries.len() as u64);
            entries
                .iter()
                .flat_map(|(key, value)| [key, value])
                .try_for_each(|part| encode(part, encoder, number_of))?;
        }
        Value::Object(object) => {
            let number: u64 = number_of(object)?;
            _ = encoder.tag(IDENTIFIER).and_then(|encoder| encoder.u64(number));
        }
    }
    Ok(())
}

/// The message for bytes that cannot be read.
pub fn malformed(error: minicbor::decode::Error) -> String {
    format!("this is not the CBOR that was expected: {error}")
}

/// The length of a list or a map.
pub fn length(read: Result<Option<u64>, minicbor::decode::Error>) -> Result<u64, String> {
    read.map_err(malformed)?.ok_or_else(|| "a list or a map has to give its length".into())
}

/// Reads one value, within the limits of size and depth. `object` finds the objects that it names.
pub fn decode(decoder: &mut Decoder<'_>, object: &dyn Fn(u64) -> Result<Object, String>) -> Result<Value, String> {
    Reader { decoder, object, budget: SizeBudget::default() }.value(0)
}

struct Reader<'a, 'b> {
    decoder: &'a mut Decoder<'b>,
    object: &'a dyn Fn(u64) -> Result<Object, String>,
    budget: SizeBudget,
}

impl Reader<'_, '_> {
    fn value(&mut self, depth: usize) -> Result<Value, String> {
        self.budget.spend(1)?;
        let value = match self.decoder.datatype().map_err(malformed)? {
            Type::Null => self.decoder.null().map(|()| Value::Nil),
            Type::Bool => self.decoder.bool().map(Value::Bool),
            Type::F16 | Type::F32 | Type::F64 => self.decoder.f64().map(Value::Float),
            Type::String => {
                let text: &str = self.decoder.str().map_err(malformed)?;
                self.budget.spend(text.len())?;
                Ok(Value::Text(text.to_owned()))
            }
            Type::Array | Type::Map if depth == MAX_DEPTH => {
                return Err(format!("lists and maps nest more than {MAX_DEPTH} deep"));
            }
            Type::Array | Type::ArrayIndef => {
                let items = (0..length(self.decoder.array())?).map(|_| self.value(depth + 1));
                Ok(Value::List(items.collect::<Result<_, _>>()?))
            }
            Type::Map | Type::MapIndef => {
                let entries =
                    (0..length(self.decoder.map())?).map(|_| Ok((self.value(depth + 1)?, self.value(depth + 1)?)));
                Ok(Value::Map(entries.collect::<Result<_, String>>()?))
            }
            Type::Tag => match self.decoder.tag().map_err(malformed)? {
                IDENTIFIER => Ok(Value::Object((self.object)(self.decoder.u64().map_err(malformed)?)?)),
                other => return Err(format!("the CBOR tag {other} has no meaning here")),
            },
            _ => self.decoder.int().map(|number| Value::Int(number.into())),
        };
        value.map_err(malformed)
    }
}
