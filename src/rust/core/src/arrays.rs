//! Vectors and matrices for `serde`. It can lend only bytes, so numbers pass as those, and are not copied.

use ndarray::{Array2, ArrayView2, ShapeBuilder};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::borrow::Cow;

#[derive(Default)]
pub struct Numbers<'a>(Cow<'a, [f64]>);

/// The numbers of rows and of columns, and the values by column.
#[derive(Deserialize, Serialize)]
pub struct Matrix<'a>(usize, usize, #[serde(borrow)] Numbers<'a>);

/// A logical vector, which unlike a list keeps its type when it is empty.
#[derive(Deserialize, Serialize)]
pub struct Flags(pub Vec<bool>);

impl Numbers<'_> {
    pub fn of_indices(indices: impl IntoIterator<Item = usize>) -> Self {
        Self(indices.into_iter().map(|index| index as f64).collect())
    }

    pub fn indices(&self) -> Vec<usize> {
        self.iter().map(|&index| index as usize).collect()
    }
}

impl Matrix<'_> {
    pub fn view(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.0, self.1).f(), &self.2).expect("a value for each cell")
    }
}

pub fn slices<'a>(columns: &'a [Numbers]) -> Vec<&'a [f64]> {
    columns.iter().map(|column| &column[..]).collect()
}

impl std::ops::Deref for Numbers<'_> {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl From<Vec<f64>> for Numbers<'_> {
    fn from(values: Vec<f64>) -> Self {
        Self(values.into())
    }
}

impl From<Array2<f64>> for Matrix<'_> {
    fn from(matrix: Array2<f64>) -> Self {
        Self(matrix.nrows(), matrix.ncols(), Vec::from_iter(matrix.t().iter().copied()).into())
    }
}

impl Serialize for Numbers<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(bytemuck::cast_slice(self))
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Numbers<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let values = bytemuck::try_cast_slice(<&[u8]>::deserialize(deserializer)?).map_err(D::Error::custom)?;
        Ok(Self(Cow::Borrowed(values)))
    }
}
