//! The laws that a parametric model gives a point. They need no rows.

use super::law::{Family, Law, Predictors, CURE, LOCATION, SHAPE};
use crate::control::Control;
use crate::curve::life::{Alive, Life};
use crate::curve::risk_table::{RiskTable, Scope};
use crate::curve::support::Support;
use crate::data::points::{Point, Points};
use crate::error::{require, Result};
use crate::model::{Estimate, Model, SmoothHazards};
use ndarray::{s, Array1, ArrayView1};
use serde::Deserialize;
use std::ops::Range;

/// A design has the columns of the location, of the shape and of the cure, in that order. Each part that has columns
/// begins with ones.
#[derive(Clone, Copy, Deserialize)]
pub struct Form {
    pub family: Family,
    pub location_columns: usize,
    pub shape_columns: usize,
    pub cure_columns: usize,
    /// ν, if the shape has no columns.
    pub log_shape: f64,
}

impl Form {
    pub fn width(self) -> usize {
        self.location_columns + self.shape_columns + self.cure_columns
    }

    /// The columns of one of the three predictors.
    pub fn columns(self, predictor: usize) -> Range<usize> {
        let ends = [0, self.location_columns, self.location_columns + self.shape_columns, self.width()];
        ends[predictor]..ends[predictor + 1]
    }

    /// The predictor that a column belongs to.
    pub fn predictor_of(self, column: usize) -> usize {
        [LOCATION, SHAPE].iter().filter(|&&predictor| column >= self.columns(predictor).end).count()
    }

    /// That of each column.
    pub fn owners(self) -> Vec<usize> {
        (0..self.width()).map(|column| self.predictor_of(column)).collect()
    }

    #[inline]
    pub fn predictors(self, coefficients: ArrayView1<f64>, row: ArrayView1<f64>) -> Predictors {
        self.summed(|columns| columns.map(|column| row[column] * coefficients[column]).sum())
    }

    /// The predictors, from the `sum` over the columns of each that is not held.
    #[inline(always)]
    pub fn summed(self, sum: impl Fn(Range<usize>) -> f64) -> Predictors {
        let sum = |predictor: usize, fixed: f64| match self.columns(predictor) {
            columns if columns.is_empty() => fixed,
            columns => sum(columns),
        };
        [sum(LOCATION, 0.0), sum(SHAPE, self.log_shape), sum(CURE, f64::NEG_INFINITY)]
    }
}

/// One for each cause.
pub struct Laws(pub Vec<Law>);

impl Life for Laws {
    fn cause_count(&self) -> usize {
        self.0.len()
    }

    fn cumulative(&self, cause: usize, from: f64, to: f64) -> f64 {
        self.0[cause].cumulative_hazard(to) - self.0[cause].cumulative_hazard(from)
    }

    fn hazard(&self, cause: usize, time: f64) -> f64 {
        self.0[cause].hazard(time)
    }
}

pub struct ParametricModel {
    pub(super) form: Form,
    /// One cause after the other. Without any failure, the location is infinite.
    pub(super) coefficients: Array1<f64>,
    pub(super) is_competing: bool,
}

impl ParametricModel {
    /// `cause_count` is 0 without competing risks.
    pub fn new(form: Form, coefficients: ArrayView1<f64>, cause_count: usize) -> Result<Self> {
        let is_whole = form.location_columns > 0 && coefficients.len() == form.width() * cause_count.max(1);
        require(is_whole && form.log_shape.is_finite(), "each column has a coefficient")?;
        require(coefficients.iter().all(|value| !value.is_nan()), "the coefficients are numbers")?;
        Ok(Self { form, coefficients: coefficients.to_owned(), is_competing: cause_count > 0 })
    }

    pub(super) fn laws_of(&self, coefficients: &Array1<f64>, row: ArrayView1<f64>) -> Laws {
        let law = |first: usize| Law {
            family: self.form.family,
            predictors: self.form.predictors(coefficients.slice(s![first..]), row),
        };
        Laws((0..coefficients.len()).step_by(self.form.width()).map(law).collect())
    }

    pub fn laws(&self, point: Point) -> Laws {
        self.laws_of(&self.coefficients, point.design)
    }
}

impl Model for ParametricModel {
    fn check(&self, points: Points) -> Result<()> {
        require(points.design.dim() == (points.count(), self.form.width()), "points have the model's covariates")?;
        require(points.design.iter().all(|value| value.is_finite()), "points are finite")
    }

    fn cause_count(&self) -> usize {
        usize::from(self.is_competing) * self.coefficients.len() / self.form.width()
    }

    fn estimate(&self, point: Point, scope: Scope, _: &Control) -> Result<Estimate> {
        let curve = Alive { life: &self.laws(point), from: scope.start, cause: None }.curve();
        Ok(Estimate::new(curve, RiskTable { support: Support::unlimited(), ..RiskTable::default() }, scope.start))
    }

    fn smooth_hazards(&self) -> Option<&dyn SmoothHazards> {
        Some(self)
    }
}

impl SmoothHazards for ParametricModel {
    fn lives(&self, points: Points, _: &Control) -> Result<Vec<(Box<dyn Life + '_>, Support)>> {
        let life = |index| (Box::new(self.laws(points.get(index))) as Box<dyn Life>, Support::unlimited());
        Ok((0..points.count()).map(life).collect())
    }
}
