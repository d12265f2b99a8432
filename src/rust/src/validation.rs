//! The requests that validate, recalibrate and explain a fit.

use crate::answer::field;
use crate::models::{CoxData, ModelFields};
use crate::parametric::StoredLaws;
use crate::points::PointFields;
use crate::value::ser::to_value;
use crate::value::{List, Value};
use localsurv_core::arrays::{slices, Matrix, Numbers};
use localsurv_core::control::Control;
use localsurv_core::error::{require, Result};
use localsurv_core::inference::validation::{validate, Interval, Judged, Observed, Validation};
use localsurv_core::model::cox::stored::StoredHazard;
use localsurv_core::model::recalibration::Slope;
use localsurv_core::model::{cox, parametric};
use localsurv_core::numeric::shapley::Walk;
use serde::Deserialize;

type Answer = List<'static>;

#[derive(Deserialize)]
pub struct Validate<'a> {
    #[serde(borrow)]
    entry: Option<Numbers<'a>>,
    exit: Numbers<'a>,
    status: Numbers<'a>,
    weights: Numbers<'a>,
    #[serde(default)]
    folds: Numbers<'a>,
    #[serde(default)]
    clusters: Numbers<'a>,
    times: Numbers<'a>,
    risks: Vec<Matrix<'a>>,
    censoring: Option<Matrix<'a>>,
    level: f64,
}

impl Validate<'_> {
    pub fn run(&self, control: &Control) -> Result<Answer> {
        let Self { exit, status, weights, folds, clusters, .. } = self;
        let observed = Observed { entry: self.entry.as_deref(), exit, status, weights, folds, clusters };
        let risks = Vec::from_iter(self.risks.iter().map(Matrix::view));
        let censoring = self.censoring.as_ref().map(Matrix::view);
        let found = validate(observed, &self.times, &risks, censoring, self.level, control)?;
        Ok(List::unnamed(found.into_iter().map(validation)))
    }
}

fn validation(found: Validation) -> Answer {
    Answer::default()
        .with("observed", found.observed)
        .with("events", found.events)
        .with("others", found.others)
        .with("thresholds", found.thresholds)
        .with("models", List::unnamed(found.models.into_iter().map(judged)))
        .with("differences", List::unnamed(found.differences.iter().map(|own| measures(own))))
}

fn judged(Judged { measures: own, curve, net_benefit }: Judged) -> Answer {
    Answer::default()
        .with("measures", measures(&own))
        .with("curve", columns(["predicted", "observed", "lower", "upper"], &curve.points))
        .with("groups", columns(["predicted", "observed"], &curve.groups))
        .with("net_benefit", net_benefit)
}

fn measures(intervals: &[Interval]) -> Answer {
    let rows = field(intervals, |own| [own.estimate, own.limits[0], own.limits[1], own.error]);
    columns(["estimate", "lower", "upper", "std.error"], &rows)
}

fn columns<const N: usize>(names: [&'static str; N], rows: &[[f64; N]]) -> Answer {
    (0..N).fold(Answer::default(), |list, column| list.with(names[column], field(rows, |row| row[column])))
}

#[derive(Deserialize)]
#[serde(rename = "family", rename_all = "lowercase")]
pub enum Recalibrate<'a> {
    /// Follow-up is judged by the `covariates`, as in a fit.
    Cox {
        #[serde(borrow)]
        data: Box<CoxData<'a>>,
        covariates: Vec<Numbers<'a>>,
        is_factor: Vec<bool>,
        hazards: Vec<StoredHazard<'a>>,
        has_slope: bool,
    },
    Parametric {
        laws: Box<StoredLaws<'a>>,
        has_slope: bool,
    },
}

impl Recalibrate<'_> {
    pub fn run(&self, control: &Control) -> Result<Answer> {
        let slopes = |slopes: &[Slope]| {
            let rows = field(slopes, |own| [own.estimate, own.error, own.degrees_of_freedom]);
            columns(["estimate", "error", "df"], &rows)
        };
        match self {
            Self::Cox { data, covariates, is_factor, hazards, has_slope } => {
                let covariates = Vec::from_iter(slices(covariates).into_iter().zip(is_factor.iter().copied()));
                let data = data.load()?;
                let found = cox::recalibrate(&data, hazards, *has_slope, control)?;
                Ok(Answer::default()
                    .with("hazards", to_value(&Vec::from_iter(found.iter().map(|own| &own.hazard))))
                    .with("slices", to_value(&cox::follow_up(&data, &covariates, control)?))
                    .with("slopes", slopes(&field(&found, |own| own.slope))))
            }
            Self::Parametric { laws, has_slope } => {
                let (data, old) = (&laws.data, (laws.estimates[..].into(), laws.covariance.view()));
                let rows = (data.form, &data.sample.load()?, data.is_interval, data.design.view());
                let found = parametric::recalibrate(rows, old, *has_slope, control)?;
                Ok(Answer::default()
                    .with("estimates", found.coefficients)
                    .with("covariance", found.covariance)
                    .with("converged", found.converged)
                    .with("slopes", slopes(&found.slopes)))
            }
        }
    }
}

/// Shapley values for `count` players, who are numbered from 1.
#[derive(Deserialize)]
#[serde(rename = "step", rename_all = "lowercase")]
pub enum Explain<'a> {
    /// The player who joins or leaves at each step.
    Walk { count: usize },
    /// From the `worths` along that walk, with a column for each point.
    Values {
        count: usize,
        #[serde(borrow)]
        worths: Matrix<'a>,
    },
    /// Both at once. `players` has the owner of each column of the points' design.
    Cox {
        count: usize,
        model: Box<ModelFields<'a>>,
        points: Box<PointFields<'a>>,
        reference: Box<PointFields<'a>>,
        players: Vec<usize>,
        time: f64,
        cause: std::num::NonZeroUsize,
    },
}

impl Explain<'_> {
    pub fn run(&self, control: &Control) -> Result<Answer> {
        let values = match self {
            Self::Walk { count } => {
                return Ok(Answer::default().with("steps", field(&Walk::new(*count).steps, |&own| own as f64 + 1.0)))
            }
            Self::Values { count, worths } => {
                let (walk, worths) = (Walk::new(*count), worths.view());
                require(worths.nrows() == walk.steps.len() + 1, "each step has its worth")?;
                worths.columns().into_iter().map(|own| walk.values(&own.to_vec())).collect()
            }
            Self::Cox { count, model, points, reference, players, time, cause } => {
                let (fit, views) = (model.load(control)?, [points.view(), reference.view()]);
                let (points, players) =
                    (views.each_ref().map(|own| own.points()), field(players, |own| own.wrapping_sub(1)));
                fit.cox()?.model.explain(
                    points[0],
                    points[1],
                    &players,
                    &Walk::new(*count),
                    (*time, cause.get() - 1),
                    control,
                )?
            }
        };
        let part = |part: usize| Value::from_columns(&field(&values, |own| field(own, |value| value[part])));
        Ok(Answer::default().with("values", part(0)).with("errors", part(1)))
    }
}
