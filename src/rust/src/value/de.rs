//! Reads a type from a value, and lends it the value's numbers.
//!
//! A struct is a list, and refuses any name that is not one of its fields. NULL counts as absent. An enum is the name
//! of its variant; or a list of the variant's fields, with that name under the name of the enum. `serde`'s own internal
//! tags and `flatten` cannot be used: they must know a value's type beforehand, and in R one number is also a vector.

use super::{List, Value};
use serde::de::value::SeqDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, Visitor};
use std::borrow::Cow;
use std::fmt::{self, Display};

#[derive(Debug)]
pub struct Error {
    /// The names of the fields that lead to the fault, the innermost first.
    pub path: Vec<String>,
    pub fault: Fault,
}

#[derive(Debug)]
pub enum Fault {
    /// It is absent, or has the wrong type.
    Unreadable,
    UnknownField,
    UnknownTag(String),
}

type Result<T> = std::result::Result<T, Error>;

impl Fault {
    fn at(self, name: &str) -> Error {
        Error { path: vec![name.to_owned()], fault: self }
    }
}

impl Error {
    fn within(mut self, name: &str) -> Self {
        self.path.push(name.to_owned());
        self
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = self.path.first().map_or("request", String::as_str);
        match &self.fault {
            Fault::Unreadable => write!(out, "its {name} cannot be read"),
            Fault::UnknownField => write!(out, "it has the unknown field \"{name}\""),
            Fault::UnknownTag(tag) => write!(out, "its {name} is the unknown \"{tag}\""),
        }
    }
}

impl de::StdError for Error {}

impl de::Error for Error {
    fn custom<T: Display>(_: T) -> Self {
        Self { path: Vec::new(), fault: Fault::Unreadable }
    }

    fn missing_field(name: &'static str) -> Self {
        Fault::Unreadable.at(name)
    }

    fn unknown_variant(tag: &str, _: &'static [&'static str]) -> Self {
        Self { path: Vec::new(), fault: Fault::UnknownTag(tag.to_owned()) }
    }
}

fn unreadable<T>() -> Result<T> {
    Err(de::Error::custom(""))
}

impl<'de> Value<'de> {
    fn number(&self) -> Result<f64> {
        match self {
            Self::Numbers(numbers) | Self::Matrix(_, numbers) if numbers.len() == 1 => Ok(numbers[0]),
            _ => unreadable(),
        }
    }

    fn tag(self) -> Result<String> {
        match self {
            Self::Text(mut texts) if texts.len() == 1 => Ok(texts.remove(0)),
            _ => unreadable(),
        }
    }

    fn items(self) -> Result<Vec<Self>> {
        Ok(match self {
            Self::List(list) => list.0.into_iter().map(|item| item.1).collect(),
            Self::Numbers(numbers) => numbers.iter().map(|&number| number.into()).collect(),
            Self::Flags(flags) => flags.into_iter().map(Self::from).collect(),
            Self::Text(texts) => texts.into_iter().map(|text| Self::Text(vec![text])).collect(),
            Self::Matrix((rows, columns), numbers) => {
                vec![(rows as f64).into(), (columns as f64).into(), Self::Numbers(numbers)]
            }
            _ => return unreadable(),
        })
    }

    fn fields(self, known: &[&str]) -> Result<Fields<'de>> {
        let Self::List(List(mut fields)) = self else { return unreadable() };
        if let Some((name, _)) = fields.iter().find(|field| !known.contains(&field.0.as_str())) {
            return Err(Fault::UnknownField.at(name));
        }
        fields.retain(|field| !matches!(field.1, Self::Null));
        fields.reverse();
        Ok(Fields(fields))
    }

    /// The tag of the enum `name`, and the fields of its variant.
    fn variant(self, name: &'static str) -> Result<Variant<'de>> {
        let Self::List(List(mut fields)) = self else {
            return Ok(Variant { name: None, tag: self.tag()?, fields: List::default().into() });
        };
        let tag = fields.iter().position(|field| field.0 == name).and_then(|place| fields.remove(place).1.tag().ok());
        Ok(Variant {
            name: Some(name),
            tag: tag.ok_or_else(|| Fault::Unreadable.at(name))?,
            fields: List(fields).into(),
        })
    }
}

impl<'de> IntoDeserializer<'de, Error> for Value<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> Deserializer<'de> for Value<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value> {
        unreadable()
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self {
            Self::Flags(flags) if flags.len() == 1 => visitor.visit_bool(flags[0]),
            _ => unreadable(),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_f64(self.number()?)
    }

    /// Counts and seeds come as whole doubles, which hold more bits than R's integers.
    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.number()? {
            number if number >= 0.0 && number.fract() == 0.0 => visitor.visit_u64(number as u64),
            _ => unreadable(),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_string(self.tag()?)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self {
            Self::Numbers(Cow::Borrowed(numbers)) | Self::Matrix(_, Cow::Borrowed(numbers)) => {
                visitor.visit_borrowed_bytes(bytemuck::cast_slice(numbers))
            }
            _ => unreadable(),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self {
            Self::Matrix(..) => unreadable(),
            _ => visitor.visit_seq(SeqDeserializer::new(self.items()?.into_iter())),
        }
    }

    /// The only one is the core's `Matrix`.
    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &'static str, _: usize, visitor: V) -> Result<V::Value> {
        match self {
            Self::Matrix(..) => visitor.visit_seq(SeqDeserializer::new(self.items()?.into_iter())),
            _ => unreadable(),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        known: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_map(self.fields(known)?)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_enum(self.variant(name)?)
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 f32 char str byte_buf unit unit_struct tuple map identifier ignored_any
    }
}

/// Those that are left, the next one last.
struct Fields<'de>(Vec<(String, Value<'de>)>);

impl<'de> MapAccess<'de> for Fields<'de> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        self.0.last().map(|field| seed.deserialize(field.0.as_str().into_deserializer())).transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let (name, value) = self.0.pop().unwrap_or_default();
        seed.deserialize(value).map_err(|error| error.within(&name))
    }
}

struct Variant<'de> {
    /// Of the field that held the tag.
    name: Option<&'static str>,
    tag: String,
    fields: Value<'de>,
}

impl<'de> de::EnumAccess<'de> for Variant<'de> {
    type Error = Error;
    type Variant = Value<'de>;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Value<'de>)> {
        let variant: Result<_> = seed.deserialize(self.tag.as_str().into_deserializer());
        Ok((variant.map_err(|error| self.name.into_iter().fold(error, Error::within))?, self.fields))
    }
}

impl<'de> de::VariantAccess<'de> for Value<'de> {
    type Error = Error;

    fn unit_variant(self) -> Result<()> {
        self.fields(&[]).map(drop)
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, _: V) -> Result<V::Value> {
        unreadable()
    }

    fn struct_variant<V: Visitor<'de>>(self, known: &'static [&'static str], visitor: V) -> Result<V::Value> {
        visitor.visit_map(self.fields(known)?)
    }
}
