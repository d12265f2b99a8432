//! Writes a type as a value: a struct as a list without its absent fields, and a variant as its name.

use super::{List, Value};
use serde::de::value::Error;
use serde::ser::{self, Error as _, Impossible, Serialize, Serializer};

type Written = Value<'static>;
type Result<T = Written> = std::result::Result<T, Error>;

pub fn to_value(item: &impl Serialize) -> Written {
    item.serialize(Writer).expect("the core stores only what R has types for")
}

struct Writer;

macro_rules! refuse {
    ($($method:ident($($argument:ty),*) -> $result:ty;)*) => {
        $(fn $method(self, $(_: $argument),*) -> Result<$result> {
            Err(Error::custom(stringify!($method)))
        })*
    };
}

impl Serializer for Writer {
    type Ok = Written;
    type Error = Error;
    type SerializeSeq = List<'static>;
    type SerializeTupleStruct = List<'static>;
    type SerializeStruct = List<'static>;
    type SerializeTuple = Impossible<Written, Error>;
    type SerializeTupleVariant = Impossible<Written, Error>;
    type SerializeMap = Impossible<Written, Error>;
    type SerializeStructVariant = Impossible<Written, Error>;

    fn serialize_bool(self, flag: bool) -> Result {
        Ok(flag.into())
    }

    fn serialize_u64(self, count: u64) -> Result {
        Ok((count as f64).into())
    }

    fn serialize_f64(self, number: f64) -> Result {
        Ok(number.into())
    }

    /// The core's `Numbers`.
    fn serialize_bytes(self, bytes: &[u8]) -> Result {
        Ok(bytemuck::try_cast_slice::<u8, f64>(bytes).map_err(Error::custom)?.to_vec().into())
    }

    fn serialize_none(self) -> Result {
        Ok(Value::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, item: &T) -> Result {
        item.serialize(self)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Result {
        Ok(variant.into())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: &'static str, item: &T) -> Result {
        let is_true = |item: &(String, Written)| matches!(&item.1, Value::Flags(flags) if flags[0]);
        Ok(match item.serialize(self)? {
            Value::List(List(items)) if name == "Flags" => Value::Flags(items.iter().map(is_true).collect()),
            other => other,
        })
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(self, _: &str, _: u32, variant: &str, _: &T) -> Result {
        Err(Error::custom(variant))
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<List<'static>> {
        Ok(List::default())
    }

    fn serialize_tuple_struct(self, _: &'static str, _: usize) -> Result<List<'static>> {
        Ok(List::default())
    }

    fn serialize_struct(self, _: &'static str, _: usize) -> Result<List<'static>> {
        Ok(List::default())
    }

    refuse! {
        serialize_i8(i8) -> Written; serialize_i16(i16) -> Written; serialize_i32(i32) -> Written;
        serialize_i64(i64) -> Written; serialize_u8(u8) -> Written; serialize_u16(u16) -> Written;
        serialize_u32(u32) -> Written; serialize_f32(f32) -> Written; serialize_char(char) -> Written;
        serialize_str(&str) -> Written; serialize_unit() -> Written; serialize_unit_struct(&str) -> Written;
        serialize_tuple(usize) -> Self::SerializeTuple;
        serialize_tuple_variant(&str, u32, &str, usize) -> Self::SerializeTupleVariant;
        serialize_map(Option<usize>) -> Self::SerializeMap;
        serialize_struct_variant(&str, u32, &str, usize) -> Self::SerializeStructVariant;
    }
}

impl List<'static> {
    fn push(&mut self, name: &str, item: &(impl Serialize + ?Sized)) -> Result<()> {
        self.0.push((name.to_owned(), item.serialize(Writer)?));
        Ok(())
    }
}

impl ser::SerializeSeq for List<'static> {
    type Ok = Written;
    type Error = Error;

    fn serialize_element<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        self.push("", item)
    }

    fn end(self) -> Result {
        Ok(self.into())
    }
}

/// The only one is the core's `Matrix`.
impl ser::SerializeTupleStruct for List<'static> {
    type Ok = Written;
    type Error = Error;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, item: &T) -> Result<()> {
        self.push("", item)
    }

    fn end(self) -> Result {
        match <[_; 3]>::try_from(self.0).map(|parts| parts.map(|part| part.1)) {
            Ok([Value::Numbers(rows), Value::Numbers(columns), Value::Numbers(numbers)]) => {
                Ok(Value::Matrix((rows[0] as usize, columns[0] as usize), numbers))
            }
            _ => Err(Error::custom("no matrix")),
        }
    }
}

impl ser::SerializeStruct for List<'static> {
    type Ok = Written;
    type Error = Error;

    fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, item: &T) -> Result<()> {
        self.push(name, item)
    }

    fn end(mut self) -> Result {
        self.0.retain(|field| !matches!(field.1, Value::Null));
        Ok(self.into())
    }
}
