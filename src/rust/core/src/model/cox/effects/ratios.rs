//! Log hazard ratios between two values of a covariate, on average or at a time, and the ordinary terms' coefficients.
//!
//! For a contrast c, the direction d = (I + Λ)⁻¹·c, with Λ all but 0 on the covariate's own columns, gives the
//! estimate cᵀθ + dᵀS and the variance cᵀd.

use super::anova::time_varying;
use super::decorrelation::{Expanded, System};
use super::reporting::{Freed, Reporting, REPORTED_SPLINE_COLUMNS};
use crate::arrays::{Matrix, Numbers};
use crate::error::{require, Result};
use crate::model::cox::design::{Block, Design, Term, DEGREES};
use crate::numeric::linalg::product;
use crate::numeric::newton::Expansion;
use ndarray::{s, Array1, Array2, ArrayView1, ArrayView2, Axis};
use serde::Deserialize;

/// A correction is taken in one step if it moves no coefficient by more. Else the model is fitted anew first.
const SHORT_STEP: f64 = 0.05;
const MAX_REFITTED_COLUMNS: usize = 1000;
/// From so many events on, a ratio may also be quadratic in time.
const EVENTS_FOR_QUADRATIC: f64 = 100.0;
/// With fewer events, or fewer than so many for each column of the linear terms, a ratio stays shrunk.
const MIN_EVENTS: f64 = 5.0;
const MIN_EVENTS_PER_LINEAR_COLUMN: f64 = 0.25;

/// What the contrasts of one covariate set free.
#[derive(PartialEq)]
struct Target {
    flexible: Vec<usize>,
    ordinary: Vec<usize>,
    /// The number of polynomials of time, of which the first is constant.
    degrees: usize,
    is_rough: bool,
}

impl Target {
    fn blocks(&self) -> Vec<Block> {
        let terms = self.flexible.iter().map(|&covariate| Term::Linear(covariate));
        let terms = terms.chain((!self.ordinary.is_empty()).then_some(Term::Ordinary));
        terms.flat_map(|term| (1..self.degrees).map(move |degree| time_varying(term, degree))).collect()
    }

    fn freed(&self, model: &Reporting, design: &Design) -> Freed {
        let mut columns = self.ordinary.clone();
        columns.extend(
            self.flexible.iter().flat_map(|&covariate| model.main_columns(design, covariate, REPORTED_SPLINE_COLUMNS)),
        );
        for block in self.blocks() {
            let is_own = |(place, _): &(usize, usize)| block.term != Term::Ordinary || self.ordinary.contains(place);
            columns.extend(design.columns_of(block).enumerate().filter(is_own).map(|(_, column)| column));
        }
        Freed::new(design, &self.flexible, columns)
    }
}

#[derive(Deserialize)]
pub struct Contrasts<'a> {
    /// A row for each contrast: the flexible covariates, NaN where they do not differ, and then the ordinary columns.
    #[serde(borrow)]
    values: Matrix<'a>,
    references: Matrix<'a>,
    /// NaN for the average over time.
    times: Numbers<'a>,
    /// 1 where one step from the model as it is will do.
    is_rough: Numbers<'a>,
}

impl Contrasts<'_> {
    fn target(&self, model: &Reporting, row: usize) -> Target {
        let flexible = model.design().codings.flexible.len();
        let differs =
            |column: &usize| (self.values.view()[[row, *column]] - self.references.view()[[row, *column]]).abs() > 0.0;
        let is_rough = self.is_rough[row] > 0.0;
        let degrees = if is_rough || model.events < EVENTS_FOR_QUADRATIC { 2 } else { DEGREES };
        Target {
            flexible: (0..flexible).filter(differs).collect(),
            ordinary: (flexible..self.values.view().ncols()).filter(differs).map(|column| column - flexible).collect(),
            degrees: if self.times[row].is_nan() { 1 } else { degrees.min(model.time_bins.count()) },
            is_rough,
        }
    }

    /// c. Products with other covariates are left out, which is to average over those.
    fn gaps(&self, model: &Reporting, design: &Design, target: &Target, row: usize) -> Array1<f64> {
        let columns_at = |point: ArrayView1<f64>| Array1::from(design.columns_at(|column| point[column]));
        let mut gaps = columns_at(self.values.view().row(row)) - columns_at(self.references.view().row(row));
        let basis = if target.degrees > 1 { basis_at(model, self.times[row]) } else { [1.0, 0.0, 0.0] };
        for (block, columns) in design.blocks.iter().zip(&design.columns) {
            let factor =
                if block.partner.is_none() && block.degree < target.degrees { basis[block.degree] } else { 0.0 };
            gaps.slice_mut(s![columns.clone()]).mapv_inplace(|gap| factor * gap);
        }
        gaps
    }
}

/// The polynomials of time, on straight lines between the median event times of the bins.
fn basis_at(model: &Reporting, time: f64) -> [f64; DEGREES] {
    let (middles, basis) =
        (model.time_bins.middles(&model.fitted.regression.event_times.distribution()), &model.time_bins.basis);
    let later = middles.partition_point(|&middle| middle < time).clamp(1, middles.len() - 1);
    let share = ((time - middles[later - 1]) / (middles[later] - middles[later - 1])).clamp(0.0, 1.0);
    std::array::from_fn(|degree| (1.0 - share) * basis[later - 1][degree] + share * basis[later][degree])
}

pub struct Ratios {
    pub estimates: Vec<f64>,
    pub errors: Vec<f64>,
    pub is_shrunk: bool,
}

/// A rough contrast at a time needs the `probed` model of the tests.
pub fn ratios<'a>(model: &Reporting<'a>, contrasts: &Contrasts, probed: Option<&Expanded<'a>>) -> Result<Ratios> {
    let (codings, count) = (&model.design().codings, contrasts.times.len());
    let degree = (count, codings.flexible.len() + codings.centres.len());
    let admits =
        |point: ArrayView1<f64>| codings.flexible.iter().zip(point).all(|(coding, &value)| coding.admits(value));
    let is_sound = |points: ArrayView2<f64>| points.dim() == degree && points.rows().into_iter().all(admits);
    require(
        is_sound(contrasts.values.view()) && is_sound(contrasts.references.view()) && contrasts.is_rough.len() == count,
        "each contrast has two points",
    )?;

    let linear_terms = model.linear_columns();
    let is_shrunk =
        linear_terms > 0 && model.events < MIN_EVENTS.max(MIN_EVENTS_PER_LINEAR_COLUMN * linear_terms as f64);
    let expansion = |system: &System| Expansion {
        log_likelihood: f64::NAN,
        score: Array1::zeros(system.score.len()),
        information: system.information.clone(),
    };
    let shrunk =
        is_shrunk.then(|| System::new(expansion(&model.fitted.system), &model.fitted.prior.penalty.precisions));
    let rows = Vec::from_iter((0..count).map(|row| (row, contrasts.target(model, row))));
    let runs = Vec::from_iter(rows.chunk_by(|left, right| left.1 == right.1));
    let found = model.control.map_unplanned(runs.len(), |run| {
        let target = &runs[run][0].1;
        let gaps = |design: &Design| {
            let columns = Vec::from_iter(runs[run].iter().map(|(row, _)| contrasts.gaps(model, design, target, *row)));
            Array2::from_shape_fn((design.width(), columns.len()), |(column, contrast)| columns[contrast][column])
        };
        let corrected = |at: &Expanded| {
            let design = &at.regression.design;
            correct(&at.system, at, &target.freed(model, design), gaps(design).view())
        };
        let is_timed = !contrasts.times[runs[run][0].0].is_nan();
        Ok(match &shrunk {
            _ if is_timed && (target.degrees == 1 || is_shrunk) => vec![[f64::NAN; 2]; runs[run].len()],
            Some(shrunk) if !target.flexible.is_empty() => correct(
                shrunk,
                &model.fitted,
                &Freed::new(model.design(), &[], Vec::new()),
                gaps(model.design()).view(),
            ),
            _ if target.is_rough => corrected(probed.unwrap_or(&model.fitted)),
            _ if !is_timed && is_near(model, target) => corrected(&model.fitted),
            _ => corrected(&model.released(&target.blocks(), |design| target.freed(model, design))?),
        })
    })?;
    let (estimates, errors) = found.concat().into_iter().map(|[estimate, error]| (estimate, error)).unzip();
    Ok(Ratios { estimates, errors, is_shrunk })
}

/// The score once the `target`'s pinned coefficients are 0.
fn pinned_score(system: &System, at: &Expanded, target: &Freed) -> Array1<f64> {
    let pinned = at.coefficients.select(Axis(0), &target.pinned);
    &system.score + &system.information.select(Axis(1), &target.pinned).dot(&pinned)
}

/// Whether one step from the fitted model is as good as a new fit.
fn is_near(model: &Reporting, target: &Target) -> bool {
    let (Expanded { system, coefficients, .. }, freed) = (&model.fitted, target.freed(model, model.design()));
    let own = system.decorrelate(&freed.columns());
    let score = pinned_score(system, &model.fitted, &freed).dot(&own.directions);
    let steps = own.covariance(freed.precisions(model.design())).dot(&score);
    let mut steps = steps.into_iter().chain(freed.pinned.iter().map(|&column| coefficients[column]));
    target.flexible.is_empty()
        || model.design().width() > MAX_REFITTED_COLUMNS
        || steps.all(|step| step.abs() < SHORT_STEP)
}

/// The estimate and the standard error of each column of `gaps`. Both are NaN where the data say next to nothing.
fn correct(system: &System, at: &Expanded, target: &Freed, gaps: ArrayView2<f64>) -> Vec<[f64; 2]> {
    let (columns, score) = (target.columns(), pinned_score(system, at, target));
    let (own, precisions) = (system.decorrelate(&columns), target.precisions(&at.regression.design));
    let weights = product(own.covariance(precisions).view(), product(own.directions.t(), gaps).view());
    let directions = product(own.directions.view(), weights.view()) + system.solve_without(&columns, gaps);
    let of_contrast = |(gaps, direction): (ArrayView1<f64>, ArrayView1<f64>)| {
        let modelled = gaps.dot(&direction);
        let from_data = direction.dot(&system.information.dot(&direction));
        let variance =
            system.error_variance(direction.insert_axis(Axis(1)), &Array2::from_elem((1, 1), modelled))[[0, 0]];
        match columns.is_empty() || from_data > 0.01 * modelled {
            true => [gaps.dot(&at.coefficients) + direction.dot(&score), variance.max(0.0).sqrt()],
            false => [f64::NAN; 2],
        }
    };
    gaps.columns().into_iter().zip(directions.columns()).map(of_contrast).collect()
}

pub struct Coefficients {
    pub estimates: Array1<f64>,
    pub covariance: Array2<f64>,
    /// How each cluster moves them.
    pub dfbeta: Array2<f64>,
}

/// On the scale of the design's columns.
pub fn ordinary_coefficients(model: &Reporting) -> Coefficients {
    let (Expanded { coefficients, system, .. }, count) = (&model.fitted, model.aliased.len());
    let own = system.decorrelate(&Vec::from_iter(0..count));
    let modelled = own.covariance(Array1::zeros(count));
    let directions = product(own.directions.view(), modelled.view());
    Coefficients {
        estimates: &coefficients.slice(s![..count]) + &modelled.dot(&own.score),
        covariance: system.error_variance(directions.view(), &modelled),
        dfbeta: system.cluster_influence(directions.view()),
    }
}
