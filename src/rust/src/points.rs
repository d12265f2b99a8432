//! The points at which a model is asked, and what it is asked there.

use localsurv_core::arrays::{Matrix, Numbers};
use localsurv_core::curve::quantity::{Quantity, Question};
use localsurv_core::curve::smooth::Smoothing;
use localsurv_core::data::points::Points;
use localsurv_core::inference::forecast::Windows;
use ndarray::ArrayView2;
use serde::Deserialize;

#[derive(Deserialize)]
pub struct PointFields<'a> {
    #[serde(borrow)]
    covariates: Matrix<'a>,
    design: Matrix<'a>,
    #[serde(default)]
    row_designs: Vec<Matrix<'a>>,
}

impl PointFields<'_> {
    pub fn view(&self) -> PointViews<'_> {
        PointViews(self.covariates.view(), self.design.view(), self.row_designs.iter().map(Matrix::view).collect())
    }
}

/// What `Points` borrows.
pub struct PointViews<'a>(ArrayView2<'a, f64>, ArrayView2<'a, f64>, Vec<ArrayView2<'a, f64>>);

impl<'a> PointViews<'a> {
    pub fn points(&self) -> Points<'a, '_> {
        Points { covariates: self.0, design: self.1, row_designs: &self.2 }
    }
}

#[derive(Deserialize)]
pub struct QuestionFields<'a> {
    #[serde(borrow)]
    at: Numbers<'a>,
    r#type: QuantityName,
    start: Numbers<'a>,
    smoothing: Option<SmoothingFields>,
    /// From 1.
    cause: Option<std::num::NonZeroUsize>,
    remaining: bool,
    #[serde(default)]
    pub is_bare: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum QuantityName {
    Survival,
    Cumhaz,
    Hazard,
    Quantile,
    Rmst,
    Risk,
    Lost,
}

impl QuestionFields<'_> {
    pub fn view(&self) -> Question<'_> {
        let quantity = match self.r#type {
            QuantityName::Survival => Quantity::Survival,
            QuantityName::Cumhaz => Quantity::CumulativeHazard,
            QuantityName::Hazard => Quantity::Hazard(self.smoothing.map(Into::into)),
            QuantityName::Quantile => Quantity::Quantile,
            QuantityName::Rmst => Quantity::RestrictedMean,
            QuantityName::Risk => Quantity::Risk,
            QuantityName::Lost => Quantity::TimeLost,
        };
        let cause = self.cause.map(|cause| cause.get() - 1);
        Question {
            quantity,
            at: &self.at,
            starts: &self.start,
            is_remaining: self.remaining,
            cause,
            is_bare: self.is_bare,
        }
    }
}

/// Without a `bandwidth`, it is chosen from the data.
#[derive(Clone, Copy, Deserialize)]
pub struct SmoothingFields {
    bandwidth: Option<f64>,
}

impl From<SmoothingFields> for Smoothing {
    fn from(fields: SmoothingFields) -> Self {
        fields.bandwidth.map_or(Self::Automatic, Self::Bandwidth)
    }
}

#[derive(Deserialize)]
pub struct WindowFields<'a> {
    #[serde(borrow)]
    from: Numbers<'a>,
    to: Matrix<'a>,
    cause: Option<std::num::NonZeroUsize>,
    is_recurrent: bool,
    is_level: bool,
}

impl WindowFields<'_> {
    pub fn view(&self) -> Windows<'_> {
        let (&Self { is_recurrent, is_level, .. }, cause) = (self, self.cause.map(|cause| cause.get() - 1));
        Windows { from: &self.from, to: self.to.view(), cause, is_recurrent, is_level }
    }
}
