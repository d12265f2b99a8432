//! What R can ask for. `value::de` says how a list becomes one of these.

use crate::effects;
use crate::export;
use crate::models::{Fitting, ModelFields, ReplicateFields, SampleFields};
use crate::parametric;
use crate::points::{PointFields, QuestionFields, WindowFields};
use crate::validation;
use localsurv_core::arrays::{Matrix, Numbers};
use localsurv_core::error::{require, Result};
use localsurv_core::inference::band::{percentile, Band, Banded, Method, Multipliers, Transform};
use localsurv_core::inference::hypothesis;
use localsurv_core::inference::report::Times;
use serde::Deserialize;
use std::num::NonZeroUsize;

/// A `start` is the time at which units are known to be alive: one for all points, or one for each.
#[derive(Deserialize)]
#[serde(rename = "task", rename_all = "kebab-case")]
pub enum Request<'a> {
    Arrange {
        #[serde(borrow)]
        exit: Numbers<'a>,
        entry: Option<Numbers<'a>>,
        keys: Vec<Numbers<'a>>,
        frequency: Option<Numbers<'a>>,
    },
    Fit(Fitting<'a>),
    Bandwidth {
        model: ModelFields<'a>,
        method: Selector,
        seeds: Option<Vec<u64>>,
    },
    Criterion {
        model: ModelFields<'a>,
        candidates: Vec<Numbers<'a>>,
        is_even: bool,
    },
    Predict {
        model: ModelFields<'a>,
        points: PointFields<'a>,
        question: QuestionFields<'a>,
    },
    Curves(CurveFields<'a>),
    /// `start` has those of the points' periods, and the end of the last.
    Path(CurveFields<'a>),
    Residuals {
        model: ModelFields<'a>,
        points: PointFields<'a>,
        entry: Option<Numbers<'a>>,
        exit: Numbers<'a>,
        cause: Numbers<'a>,
        is_interval: bool,
    },
    /// Without replicates, it is of the model as it is.
    Resample {
        model: ModelFields<'a>,
        points: PointFields<'a>,
        measure: Measure<'a>,
        replicates: Option<ReplicateFields<'a>>,
    },
    /// The number of independent errors by which a model can be perturbed.
    ErrorCount {
        model: ModelFields<'a>,
    },
    /// Each point's hazard over that of its reference, which is numbered from 1.
    Contrasts {
        model: ModelFields<'a>,
        points: PointFields<'a>,
        references: Vec<usize>,
    },
    LinearPredictors {
        model: ModelFields<'a>,
        points: PointFields<'a>,
    },
    RowScores {
        model: ModelFields<'a>,
        is_schoenfeld: bool,
    },
    Percentiles {
        draws: Matrix<'a>,
        level: f64,
    },
    BootstrapBand {
        time: Numbers<'a>,
        surv: Numbers<'a>,
        n_risk: Numbers<'a>,
        draws: Matrix<'a>,
        band: BandFields,
        size: f64,
        is_interval: bool,
    },
    Widen {
        model: ModelFields<'a>,
        points: PointFields<'a>,
        start: Numbers<'a>,
        curves: Vec<Banded<'a>>,
        pilots: Option<Vec<Numbers<'a>>>,
    },
    /// The confidence limits of the answers to a question, from each point's curve.
    Limits {
        curves: Vec<Banded<'a>>,
        question: QuestionFields<'a>,
        level: f64,
        is_widened: bool,
        is_bootstrap: bool,
        is_recurrent: bool,
    },
    /// The band of the cumulative hazard at each row of a curve.
    HazardLimits {
        curve: Banded<'a>,
        level: f64,
        is_recurrent: bool,
    },
    Area {
        curve: Banded<'a>,
        times: Numbers<'a>,
    },
    /// The failures that are expected of each unit.
    Chances {
        model: ModelFields<'a>,
        points: PointFields<'a>,
        windows: WindowFields<'a>,
    },
    Frailty {
        groups: Numbers<'a>,
        observed: Numbers<'a>,
        expected: Numbers<'a>,
    },
    /// `chances` has a row for each unit, and `totals` one for each horizon.
    Forecast {
        chances: Matrix<'a>,
        totals: Matrix<'a>,
        counts: Numbers<'a>,
        is_recurrent: bool,
        frailty: f64,
        groups: Option<Numbers<'a>>,
        level: f64,
    },
    LawBias(parametric::Bias<'a>),
    LawAnswers(parametric::Answers<'a>),
    LawContrasts(parametric::Contrasts<'a>),
    LawTests(parametric::Tests<'a>),
    Test {
        sample: SampleFields<'a>,
        is_interval: bool,
        method: hypothesis::Method,
        against: Option<Banded<'a>>,
        cause: Option<NonZeroUsize>,
        is_sampled: bool,
        seeds: Vec<u64>,
    },
    Diagnostics {
        sample: SampleFields<'a>,
        is_interval: bool,
        times: Numbers<'a>,
        hazards: Matrix<'a>,
    },
    Thesis {
        model: ModelFields<'a>,
        points: PointFields<'a>,
        until: f64,
        level: Option<f64>,
    },
    LifeTable {
        sample: SampleFields<'a>,
        breaks: Numbers<'a>,
    },
    Validate(validation::Validate<'a>),
    Recalibrate {
        model: validation::Recalibrate<'a>,
    },
    Explain {
        asked: validation::Explain<'a>,
    },
    PlugIn(effects::PlugIn<'a>),
    DoublyRobust(effects::DoublyRobust<'a>),
    MeanBands(effects::MeanBands<'a>),
    MeanContrasts(effects::MeanContrasts<'a>),
    CoxEffects(effects::CoxEffects<'a>),
    Pool(effects::Pool<'a>),
    Export(export::Task<'a>),
    Instructions,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Selector {
    Rule,
    #[serde(rename = "cv")]
    CrossValidation,
    Bootstrap,
}

#[derive(Deserialize)]
pub struct CurveFields<'a> {
    #[serde(borrow)]
    pub model: ModelFields<'a>,
    pub points: PointFields<'a>,
    pub start: Numbers<'a>,
    rows: CurveRows,
    #[serde(default)]
    times: Numbers<'a>,
    pub band: Option<BandFields>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum CurveRows {
    Own,
    Events,
    Kept,
    Rough,
    Remaining,
    Spanning,
}

impl CurveFields<'_> {
    pub fn times(&self) -> Times<'_> {
        match self.rows {
            CurveRows::Own => Times::Own,
            CurveRows::Events => Times::Events,
            CurveRows::Kept => Times::Kept(&self.times),
            CurveRows::Rough => Times::Rough(&self.times),
            CurveRows::Remaining => Times::Remaining(&self.times),
            CurveRows::Spanning => Times::Spanning(&self.times),
        }
    }
}

#[derive(Clone, Copy, Deserialize)]
pub struct BandFields {
    r#type: BandType,
    level: f64,
    simultaneous: bool,
    /// Of the multipliers of a simultaneous band.
    seed: Option<u64>,
    draws: Option<usize>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum BandType {
    Likelihood,
    Bootstrap,
    Log,
    LogLog,
    Plain,
}

impl BandFields {
    fn transform(self) -> Option<Transform> {
        match self.r#type {
            BandType::Likelihood | BandType::Bootstrap => None,
            BandType::Log => Some(Transform::Log),
            BandType::LogLog => Some(Transform::LogLog),
            BandType::Plain => Some(Transform::Plain),
        }
    }

    pub fn by_formula(self) -> Result<Band> {
        let multipliers = self.seed.zip(self.draws).map(|(seed, draws)| Multipliers { seed, draws });
        let is_formula = !matches!(self.r#type, BandType::Bootstrap) && multipliers.is_some() == self.simultaneous;
        require(is_formula, "the band has a formula")?;
        let method = self.transform().map_or(Method::Likelihood, Method::Wald);
        Ok(Band { method, level: self.level, simultaneous: multipliers })
    }

    pub fn by_replicates(self, effective_size: f64, is_interval: bool) -> percentile::Request {
        let Self { level, simultaneous, .. } = self;
        percentile::Request { transform: self.transform(), level, simultaneous, effective_size, is_interval }
    }
}

/// What is taken from the curves of a replicate.
#[derive(Deserialize)]
#[serde(rename = "kind", rename_all = "lowercase")]
pub enum Measure<'a> {
    Survival {
        start: f64,
        #[serde(borrow)]
        times: Vec<Numbers<'a>>,
    },
    Areas {
        horizon: f64,
    },
    Answers {
        question: QuestionFields<'a>,
    },
    Means {
        question: QuestionFields<'a>,
        shares: Matrix<'a>,
    },
    Failures {
        windows: WindowFields<'a>,
        counts: Numbers<'a>,
    },
}
