//! The likelihood of all rows. Each cause has its own, in which the other causes censor.

use super::law::{Law, CURE, LOCATION, SHAPE};
use super::row::{Bend, Outcome, RowLaw, Term};
use super::scoring::Form;
use crate::control::Control;
use crate::data::arrange::not_after;
use crate::data::sample::{count_labels, Sample};
use crate::error::{require, Result};
use crate::numeric::linalg::{add_scaled, are_finite, dot, CrossProducts};
use crate::numeric::newton::Expansion;
use ndarray::{s, Array1, Array2, ArrayView1, ArrayView2};
use std::ops::Range;

const CHUNK_ROWS: usize = 2048;

/// One cause's view of the rows.
#[derive(Clone)]
pub struct Cause {
    pub outcomes: Vec<Outcome>,
    pub failures: f64,
    /// The mean log time of the failures, at which the design is centred too.
    pub anchor: f64,
}

#[derive(Clone)]
pub struct Likelihood {
    pub form: Form,
    pub bend: Option<Bend>,
    pub causes: Vec<Cause>,
    pub weights: Vec<f64>,
    pub clusters: Option<Vec<f64>>,
    /// On the log scale.
    pub entries: Vec<f64>,
    /// Stored by row.
    pub design: Array2<f64>,
    /// Each column's largest size.
    pub reaches: Array1<f64>,
}

impl Outcome {
    /// The log time that stands for the row.
    pub fn log_time(self) -> f64 {
        match self {
            Self::At(time) | Self::After(time) => time,
            Self::Between(left, right) => left.exp().midpoint(right.exp()).ln(),
        }
    }

    pub fn is_failure(self) -> bool {
        !matches!(self, Self::After(_))
    }
}

impl Likelihood {
    pub fn new(form: Form, sample: &Sample, is_interval: bool, design: ArrayView2<f64>) -> Result<Self> {
        require(design.dim() == (sample.rows(), form.width()), "the design fits its coefficients")?;
        require(are_finite(design), "the design is finite")?;
        let entry = |row: usize| sample.entry.as_ref().map_or(0.0, |entry| entry[row]);
        let of_cause = |cause: usize| {
            let status = sample.status_of(cause);
            let outcome = |(row, &exit): (usize, &f64)| match (is_interval, status[row] > 0.0) {
                (true, false) => Outcome::After(entry(row).ln()),
                (true, true) if !not_after(exit, entry(row)) => Outcome::Between(entry(row).ln(), exit.ln()),
                (_, true) => Outcome::At(exit.ln()),
                (false, false) => Outcome::After(exit.ln()),
            };
            let outcomes: Vec<Outcome> = sample.exit.iter().enumerate().map(outcome).collect();
            let failed = || outcomes.iter().zip(&sample.frequency[..]).filter(|pair| pair.0.is_failure());
            let failures = failed().fold(0.0, |sum, pair| sum + pair.1);
            let anchor = failed().map(|(outcome, weight)| weight * outcome.log_time()).sum::<f64>() / failures;
            Cause { outcomes, failures, anchor }
        };
        Ok(Self {
            form,
            bend: None,
            causes: (0..sample.cause_count().max(1)).map(of_cause).collect(),
            weights: sample.frequency.to_vec(),
            clusters: sample.labels.clusters.as_deref().map(<[f64]>::to_vec),
            entries: (0..sample.rows())
                .map(|row| if is_interval { f64::NEG_INFINITY } else { entry(row).ln() })
                .collect(),
            design: design.as_standard_layout().into_owned(),
            reaches: design
                .columns()
                .into_iter()
                .map(|own| own.fold(0.0, |most, value| value.abs().max(most)))
                .collect(),
        })
    }

    /// That of every `stride`th row, whose coefficients mean the same.
    pub fn thinned(&self, stride: usize) -> Self {
        let weights = Vec::from_iter(self.weights.iter().copied().step_by(stride));
        let of_cause = |cause: &Cause| {
            let outcomes = Vec::from_iter(cause.outcomes.iter().copied().step_by(stride));
            let failures = outcomes.iter().zip(&weights).filter(|own| own.0.is_failure()).map(|own| own.1).sum();
            Cause { outcomes, failures, ..*cause }
        };
        Self {
            causes: self.causes.iter().map(of_cause).collect(),
            weights,
            clusters: None,
            entries: self.entries.iter().copied().step_by(stride).collect(),
            design: self.design.slice(s![..;stride, ..]).as_standard_layout().into_owned(),
            reaches: self.reaches.clone(),
            ..*self
        }
    }

    pub fn of_cause<'b>(&self, values: &'b Array1<f64>, cause: usize) -> ArrayView1<'b, f64> {
        values.slice(s![cause * self.form.width()..(cause + 1) * self.form.width()])
    }

    pub fn law(&self, coefficients: ArrayView1<f64>, row: usize) -> Law {
        Law { family: self.form.family, predictors: self.form.predictors(coefficients, self.design.row(row)) }
    }

    /// The law at the centre of the design.
    pub fn central_law(&self, coefficients: ArrayView1<f64>) -> Law {
        let is_first = |column: usize| column == self.form.columns(self.form.predictor_of(column)).start;
        let centre = Array1::from_shape_fn(self.form.width(), |column| f64::from(is_first(column)));
        Law { family: self.form.family, predictors: self.form.predictors(coefficients, centre.view()) }
    }

    /// Calls `visit` with each of `rows` and its term of a cause. A unit that is only known to be alive at 0 has none.
    #[inline]
    pub(super) fn each_term(
        &self,
        coefficients: &Array1<f64>,
        cause: usize,
        rows: impl Iterator<Item = usize>,
        mut visit: impl FnMut(usize, Term),
    ) {
        let (own, mut shape) = (self.of_cause(coefficients, cause).to_vec(), (f64::NAN, f64::NAN));
        let (design, family) = (self.design.as_slice().expect("stored by row"), self.form.family);
        for row in rows {
            let cells = &design[row * own.len()..][..own.len()];
            let predictors = self.form.summed(|columns| dot(&cells[columns.clone()], &own[columns]));
            let outcome = self.causes[cause].outcomes[row];
            if predictors[SHAPE] != shape.0 {
                shape = (predictors[SHAPE], predictors[SHAPE].exp());
            }
            if !matches!(outcome, Outcome::After(f64::NEG_INFINITY)) {
                let law = RowLaw { family, bend: self.bend, predictors, shape: shape.1 };
                visit(row, law.log_likelihood(outcome, self.entries[row]));
            }
        }
    }

    /// One cause's expansion over these `rows`.
    fn sum_rows(&self, coefficients: &Array1<f64>, cause: usize, rows: Range<usize>) -> Expansion {
        let (width, groups) = (self.form.width(), [LOCATION, SHAPE, CURE].map(|own| self.form.columns(own)));
        let design = &self.design.as_slice().expect("stored by row")[rows.start * width..rows.end * width];
        let (mut log_likelihood, mut score) = (0.0, vec![0.0; width]);
        // Each row times its −∂²ℓ with one predictor, from that predictor's columns on.
        let mut weighted =
            groups.clone().map(|own| vec![0.0; if own.is_empty() { 0 } else { rows.len() * (width - own.start) }]);
        self.each_term(coefficients, cause, rows.clone(), |row, term| {
            let (place, weight) = (row - rows.start, self.weights[row]);
            log_likelihood += weight * term.value;
            for (later, columns) in groups.iter().enumerate().filter(|own| !own.1.is_empty()) {
                let values = &design[place * width..][columns.clone()];
                add_scaled(&mut score[columns.clone()], weight * term.gradient[later], values);
                for (own, group) in groups[..=later].iter().enumerate().filter(|own| !own.1.is_empty()) {
                    let cells = &mut weighted[own][place * (width - group.start) + columns.start - group.start..];
                    add_scaled(cells, -weight * term.hessian[own][later], values);
                }
            }
        });
        let mut products = CrossProducts::new(width);
        for (columns, weighted) in groups.into_iter().zip(&weighted).filter(|own| !own.0.is_empty()) {
            products.add_columns(columns, design, weighted);
        }
        Expansion { log_likelihood, score: score.into(), information: products.symmetric() }
    }

    /// The log-likelihood is −∞ where any part is not finite.
    pub fn expand(&self, coefficients: &Array1<f64>, control: &Control) -> Result<Expansion> {
        let (width, size, rows) = (self.form.width(), coefficients.len(), self.weights.len());
        let of_chunk = |chunk: usize| {
            let (score, information) = (Array1::zeros(size), Array2::zeros((size, size)));
            let mut sum = Expansion { log_likelihood: 0.0, score, information };
            for (cause, first) in (0..size).step_by(width).enumerate() {
                let own = self.sum_rows(coefficients, cause, chunk * CHUNK_ROWS..rows.min((chunk + 1) * CHUNK_ROWS));
                sum.log_likelihood += own.log_likelihood;
                sum.score.slice_mut(s![first..first + width]).assign(&own.score);
                sum.information.slice_mut(s![first..first + width, first..first + width]).assign(&own.information);
            }
            Ok(sum)
        };
        let mut sum = match rows.div_ceil(CHUNK_ROWS) {
            1 => control.check().and_then(|()| of_chunk(0))?,
            chunks => Expansion::sum(control.map_unplanned(chunks, of_chunk)?),
        };
        if !(sum.log_likelihood + sum.score.sum() + sum.information.sum()).is_finite() {
            sum.log_likelihood = f64::NEG_INFINITY;
        }
        Ok(sum)
    }

    /// Each row's log-likelihood of a cause, and its score, without its weight.
    pub fn row_scores(&self, coefficients: &Array1<f64>, cause: usize) -> (Array1<f64>, Array2<f64>) {
        let (mut values, mut scores) = (Array1::zeros(self.weights.len()), Array2::zeros(self.design.dim()));
        let owners = self.form.owners();
        self.each_term(coefficients, cause, 0..self.weights.len(), |row, term| {
            values[row] = term.value;
            for (column, &owner) in owners.iter().enumerate() {
                scores[[row, column]] = self.design[[row, column]] * term.gradient[owner];
            }
        });
        (values, scores)
    }

    /// Each cluster's score, as a row.
    pub fn cluster_scores(&self, coefficients: &Array1<f64>, clusters: &[f64]) -> Array2<f64> {
        let (width, mut sums) = (self.form.width(), Array2::zeros((count_labels(clusters), coefficients.len())));
        for cause in 0..self.causes.len() {
            for (row, score) in self.row_scores(coefficients, cause).1.rows().into_iter().enumerate() {
                sums.slice_mut(s![clusters[row] as usize - 1, cause * width..(cause + 1) * width])
                    .scaled_add(self.weights[row], &score);
            }
        }
        sums
    }

    /// Under heavy censoring the data fix z at the anchor, and the likelihood is a curved ridge in μ and ν. So μ moves
    /// in such a way that this z changes by just its first-order amount.
    pub fn moved(&self, coefficients: &Array1<f64>, step: &Array1<f64>) -> Array1<f64> {
        let (mut moved, shape) = (coefficients + step, self.form.columns(SHAPE));
        for (cause, own) in self.causes.iter().enumerate().filter(|_| !shape.is_empty()) {
            let first = cause * self.form.width();
            let (gap, change) = (own.anchor - coefficients[first], step[first + shape.start]);
            moved[first] = own.anchor - (gap * (1.0 + change) - step[first]) * (-change).exp();
        }
        moved
    }

    /// For each coefficient, the most that its `step` changes any row's z, ν or κ.
    pub fn changes(&self, coefficients: &Array1<f64>, step: &Array1<f64>) -> Array1<f64> {
        let width = self.form.width();
        Array1::from_shape_fn(step.len(), |place| {
            let shape = self.central_law(self.of_cause(coefficients, place / width)).predictors[SHAPE].exp();
            let scale = if self.form.predictor_of(place % width) == LOCATION { shape } else { 1.0 };
            step[place].abs() * self.reaches[place % width] * scale
        })
    }

    /// The size of a `step`, of which 1 is as far as an expansion is trusted: 10 in z, 1 in ν, and 2 in κ.
    pub fn step_size(&self, coefficients: &Array1<f64>, step: &Array1<f64>) -> f64 {
        let (width, changes) = (self.form.width(), self.changes(coefficients, step));
        let scale = |place: usize| match self.form.predictor_of(place % width) {
            LOCATION => 0.1,
            CURE => 0.5,
            _ => 1.0,
        };
        changes.iter().enumerate().fold(0.0, |most, (place, change)| most.max(scale(place) * change))
    }
}
