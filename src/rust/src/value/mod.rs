//! R's plain data in a form that any thread may hold, with `serde`'s way in and out of it.

pub mod de;
pub mod ser;

use ndarray::{Array1, Array2};
use std::borrow::Cow;

#[derive(Debug, Default)]
pub enum Value<'a> {
    #[default]
    Null,
    /// NaN means "no value".
    Numbers(Cow<'a, [f64]>),
    /// The rows and columns, and the numbers by column.
    Matrix((usize, usize), Cow<'a, [f64]>),
    Integers(Vec<i32>),
    Flags(Vec<bool>),
    Text(Vec<String>),
    List(List<'a>),
    /// Something that the core has no type for.
    Foreign,
}

/// Values in order. Their names may be empty.
#[derive(Debug, Default)]
pub struct List<'a>(pub Vec<(String, Value<'a>)>);

impl<'a> List<'a> {
    pub fn with(mut self, name: &str, value: impl Into<Value<'a>>) -> Self {
        self.0.push((name.to_owned(), value.into()));
        self
    }

    pub fn unnamed<T: Into<Value<'a>>>(items: impl IntoIterator<Item = T>) -> Self {
        items.into_iter().fold(Self::default(), |list, item| list.with("", item))
    }
}

impl Value<'_> {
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
    list: List<'a> => Self::List(list),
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
