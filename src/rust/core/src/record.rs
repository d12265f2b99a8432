//! Named plain data. Requests come in this form, and fits are kept in it, so a model reads and writes its own fields.

use crate::error::{Error, Result};
use ndarray::{Array1, Array2, ArrayView2, ShapeBuilder};
use std::borrow::Cow;

#[derive(Clone, Debug, PartialEq)]
pub enum Value<'a> {
    /// NaN means "no value".
    Numbers(Cow<'a, [f64]>),
    /// The rows and columns, and the numbers by column.
    Matrix((usize, usize), Cow<'a, [f64]>),
    Integers(Vec<i32>),
    Flags(Vec<bool>),
    Text(Vec<String>),
    Record(Record<'a>),
    /// Something that the core has no type for.
    Foreign,
}

/// Values in order. In a plain list, their names are empty.
///
/// ```
/// use localsurv_core::record::Record;
///
/// let band = Record::default().with("level", 0.95).with("type", "wald");
/// assert_eq!(band.number("level"), Ok(0.95));
/// assert_eq!(band.choice("type", &[("likelihood", 1), ("wald", 2)]), Ok(2));
/// assert!(band.choice("type", &[("likelihood", 1)]).is_err());
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record<'a>(pub Vec<(String, Value<'a>)>);

impl<'a> Record<'a> {
    pub fn with(mut self, name: &str, value: impl Into<Value<'a>>) -> Self {
        self.0.push((name.to_owned(), value.into()));
        self
    }

    /// A list without names.
    pub fn list<T: Into<Value<'a>>>(items: impl IntoIterator<Item = T>) -> Self {
        items.into_iter().fold(Self::default(), |list, item| list.with("", item))
    }

    /// The same, with its own copy of all that it borrowed.
    pub fn into_owned(self) -> Record<'static> {
        let owned = |value| match value {
            Value::Numbers(numbers) => Value::Numbers(Cow::into_owned(numbers).into()),
            Value::Matrix(shape, numbers) => Value::Matrix(shape, Cow::into_owned(numbers).into()),
            Value::Integers(integers) => Value::Integers(integers),
            Value::Flags(flags) => Value::Flags(flags),
            Value::Text(texts) => Value::Text(texts),
            Value::Record(record) => Value::Record(record.into_owned()),
            Value::Foreign => Value::Foreign,
        };
        Record(self.0.into_iter().map(|(name, value)| (name, owned(value))).collect())
    }

    fn read<'r, T>(&'r self, name: &'static str, convert: impl FnOnce(&'r Value<'a>) -> Option<T>) -> Result<T> {
        self.0.iter().find(|field| field.0 == name).and_then(|field| convert(&field.1)).ok_or(Error::Field(name))
    }

    fn each<'r, T>(&'r self, name: &'static str, convert: impl Fn(&'r Value<'a>) -> Option<T>) -> Result<Vec<T>> {
        self.read(name, |list| list.record()?.0.iter().map(|item| convert(&item.1)).collect())
    }

    /// `None` for a field that is absent. One of the wrong type is still an error.
    pub fn optional<'r, T>(
        &'r self,
        name: &'static str,
        read: impl FnOnce(&'r Self, &'static str) -> Result<T>,
    ) -> Result<Option<T>> {
        self.0.iter().any(|field| field.0 == name).then(|| read(self, name)).transpose()
    }

    pub fn record(&self, name: &'static str) -> Result<&Self> {
        self.read(name, Value::record)
    }

    pub fn records(&self, name: &'static str) -> Result<Vec<&Self>> {
        self.each(name, Value::record)
    }

    pub fn numbers(&self, name: &'static str) -> Result<&[f64]> {
        self.read(name, Value::numbers)
    }

    pub fn number(&self, name: &'static str) -> Result<f64> {
        self.read(name, |value| only(value.numbers()?))
    }

    pub fn array<const N: usize>(&self, name: &'static str) -> Result<[f64; N]> {
        self.read(name, |value| value.numbers()?.try_into().ok())
    }

    pub fn flag(&self, name: &'static str) -> Result<bool> {
        self.read(name, |value| if let Value::Flags(flags) = value { only(flags) } else { None })
    }

    pub fn columns(&self, name: &'static str) -> Result<Vec<&[f64]>> {
        self.each(name, Value::numbers)
    }

    pub fn matrix(&self, name: &'static str) -> Result<ArrayView2<'_, f64>> {
        self.read(name, Value::matrix)
    }

    pub fn matrices(&self, name: &'static str) -> Result<Vec<ArrayView2<'_, f64>>> {
        self.each(name, Value::matrix)
    }

    /// Seeds come as whole doubles, which hold more bits than R's integers.
    pub fn seeds(&self, name: &'static str) -> Result<Vec<u64>> {
        Ok(self.numbers(name)?.iter().map(|&seed| seed as u64).collect())
    }

    pub fn tag(&self, name: &'static str) -> Result<&str> {
        self.read(name, |value| value.text()?.first().map(String::as_str))
    }

    /// What `options` has for each tag in the field.
    pub fn choices<T: Copy>(&self, field: &'static str, options: &[(&str, T)]) -> Result<Vec<T>> {
        let option = |tag: &String| {
            let found = options.iter().find(|option| option.0 == tag).map(|option| option.1);
            found.ok_or_else(|| Error::UnknownTag { field, tag: tag.clone() })
        };
        self.read(field, Value::text)?.iter().map(option).collect()
    }

    pub fn choice<T: Copy>(&self, field: &'static str, options: &[(&str, T)]) -> Result<T> {
        only(&self.choices(field, options)?).ok_or(Error::Field(field))
    }

    /// Reads a tagged enum: the tag in `field` picks the reader of the other fields.
    pub fn variant<'r, T>(&'r self, field: &'static str, readers: &[(&str, Reader<'r, 'a, T>)]) -> Result<T> {
        self.choice(field, readers)?(self)
    }
}

pub type Reader<'r, 'a, T> = fn(&'r Record<'a>) -> Result<T>;

fn only<T: Copy>(values: &[T]) -> Option<T> {
    (values.len() == 1).then(|| values[0])
}

impl<'a> Value<'a> {
    fn record(&self) -> Option<&Record<'a>> {
        match self {
            Self::Record(record) => Some(record),
            _ => None,
        }
    }

    fn text(&self) -> Option<&[String]> {
        match self {
            Self::Text(texts) => Some(texts),
            _ => None,
        }
    }

    fn numbers(&self) -> Option<&[f64]> {
        match self {
            Self::Numbers(values) | Self::Matrix(_, values) => Some(values),
            _ => None,
        }
    }

    fn matrix(&self) -> Option<ArrayView2<'_, f64>> {
        match self {
            Self::Matrix(shape, values) => ArrayView2::from_shape(shape.f(), values).ok(),
            _ => None,
        }
    }

    /// The matrix with these `columns`, which have one length.
    pub fn from_columns(columns: &[Vec<f64>]) -> Self {
        Self::Matrix((columns.first().map_or(0, Vec::len), columns.len()), columns.concat().into())
    }
}

macro_rules! convert {
    ($($value:ident: $source:ty => $converted:expr,)*) => {
        $(impl<'a> From<$source> for Value<'a> {
            fn from($value: $source) -> Self {
                $converted
            }
        })*
    };
}

convert! {
    number: f64 => Self::Numbers(vec![number].into()),
    numbers: Vec<f64> => Self::Numbers(numbers.into()),
    numbers: Array1<f64> => Self::Numbers(numbers.to_vec().into()),
    matrix: Array2<f64> => Self::Matrix(matrix.dim(), by_column(matrix).into()),
    integers: Vec<i32> => Self::Integers(integers),
    flag: bool => Self::Flags(vec![flag]),
    flags: Vec<bool> => Self::Flags(flags),
    text: &str => Self::Text(vec![text.to_owned()]),
    texts: Vec<&str> => Self::Text(texts.into_iter().map(str::to_owned).collect()),
    record: Record<'a> => Self::Record(record),
}

/// A matrix that is stored by column already is not copied.
fn by_column(matrix: Array2<f64>) -> Vec<f64> {
    let (size, by_row) = (matrix.len(), matrix.reversed_axes());
    if !by_row.is_standard_layout() {
        return by_row.iter().copied().collect();
    }
    let (mut values, first) = by_row.into_raw_vec_and_offset();
    values.drain(..first.unwrap_or(0));
    values.truncate(size);
    values
}
