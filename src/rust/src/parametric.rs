//! The requests behind a parametric fit, its intervals and its tests.

use crate::answer::field;
use crate::models::{Fit, ModelFields, SampleFields};
use crate::points::{PointFields, QuestionFields, WindowFields};
use crate::value::{List, Value};
use localsurv_core::arrays::{Matrix, Numbers};
use localsurv_core::control::Control;
use localsurv_core::error::{require, Error, Result};
use localsurv_core::inference::forecast;
use localsurv_core::model::parametric::{
    self, Form, Interval, Likelihood, ParametricFit, ParametricModel, Profile, Rules, Target,
};
use ndarray::ArrayView1;
use serde::Deserialize;

type Answer = Result<List<'static>>;

#[derive(Deserialize)]
pub struct LawData<'a> {
    #[serde(borrow)]
    pub sample: SampleFields<'a>,
    pub is_interval: bool,
    pub design: Matrix<'a>,
    pub form: Form,
}

impl LawData<'_> {
    pub fn fit(&self, control: &Control) -> Answer {
        let likelihood = Likelihood::new(self.form, &self.sample.load()?, self.is_interval, self.design.view())?;
        let fitted = parametric::fit(&likelihood, control)?;
        Ok(List::default()
            .with("estimates", fitted.coefficients)
            .with("covariance", fitted.covariance)
            .with("log_likelihood", fitted.log_likelihood)
            .with("is_unbounded", fitted.is_unbounded))
    }
}

#[derive(Deserialize)]
pub struct StoredLaws<'a> {
    #[serde(borrow)]
    pub data: LawData<'a>,
    pub estimates: Numbers<'a>,
    pub covariance: Matrix<'a>,
}

impl StoredLaws<'_> {
    pub fn load(&self) -> Result<ParametricFit<'_>> {
        let (LawData { is_interval, design, form, .. }, sample) = (&self.data, self.data.sample.load()?);
        let model = ParametricModel::new(*form, self.estimates[..].into(), sample.cause_count())?;
        ParametricFit::new(model, self.covariance.view(), sample, *is_interval, design.view())
    }
}

fn with_profile(model: &ModelFields, control: &Control, work: impl FnOnce(&Profile) -> Answer) -> Answer {
    let Fit::Parametric(fit) = model.load(control)? else { return Err(Error::Invalid("the model is parametric")) };
    let profile = Profile::new(&fit, control)?;
    work(&profile)
}

fn intervals(intervals: &[Interval]) -> List<'static> {
    List::default()
        .with("estimate", field(intervals, |own| own.estimate))
        .with("error", field(intervals, |own| own.error))
        .with("lower", field(intervals, |own| own.limits[0]))
        .with("upper", field(intervals, |own| own.limits[1]))
}

/// The `totals` of a forecast's draws, with a row for each horizon, less the bias of many coefficients.
#[derive(Deserialize)]
pub struct Bias<'a> {
    #[serde(borrow)]
    model: ModelFields<'a>,
    points: PointFields<'a>,
    windows: WindowFields<'a>,
    counts: Numbers<'a>,
    totals: Matrix<'a>,
}

impl Bias<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        let Fit::Parametric(fit) = self.model.load(control)? else {
            return Err(Error::Invalid("the model is parametric"));
        };
        let (views, counts) = (self.points.view(), ArrayView1::from(&self.counts[..]));
        require(counts.len() == views.points().count(), "each unit has a count")?;
        let total = |model: &ParametricModel| {
            forecast::expected(model, views.points(), self.windows.view(), control).map(|own| counts.dot(&own.values))
        };
        let (expected, shifted) = (total(&fit.model)?, total(&fit.mean_estimate(control)?)?);
        let (totals, overfitting) = (self.totals.view(), fit.overfitting()?);
        let horizons = totals.rows().into_iter().zip(expected.iter().zip(shifted));
        let moved = horizons
            .map(|(own, (&expected, shifted))| forecast::without_bias(own, (expected, shifted), overfitting).to_vec());
        Ok(List::default().with("totals", Value::from_columns(&Vec::from_iter(moved))))
    }
}

#[derive(Deserialize)]
pub struct Answers<'a> {
    #[serde(borrow)]
    model: ModelFields<'a>,
    points: PointFields<'a>,
    question: QuestionFields<'a>,
    rules: Rules,
}

impl Answers<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        with_profile(&self.model, control, |profile| {
            Ok(intervals(&profile.answers(self.points.view().points(), self.question.view(), self.rules, control)?))
        })
    }
}

#[derive(Deserialize)]
pub struct Contrasts<'a> {
    #[serde(borrow)]
    model: ModelFields<'a>,
    /// A row for each contrast.
    weights: Matrix<'a>,
    /// Without them there are no intervals.
    rules: Option<Rules>,
    has_tests: bool,
}

impl Contrasts<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        with_profile(&self.model, control, |profile| {
            let weights = self.weights.view();
            require(weights.ncols() == profile.coefficient_count(), "each coefficient has a weight")?;
            let targets = || weights.rows().into_iter().map(Target::Contrast);
            let found =
                self.rules.iter().flat_map(|&rules| targets().map(move |target| profile.interval(target, rules)));
            let p_values = targets().filter(|_| self.has_tests).map(|target| profile.p_value(target));
            Ok(intervals(&found.collect::<Result<Vec<_>>>()?).with("p_value", p_values.collect::<Result<Vec<_>>>()?))
        })
    }
}

#[derive(Deserialize)]
pub struct Tests<'a> {
    #[serde(borrow)]
    model: ModelFields<'a>,
    hypotheses: Vec<Hypothesis>,
}

#[derive(Deserialize)]
#[serde(rename = "kind", rename_all = "lowercase")]
enum Hypothesis {
    /// The law holds.
    Law,
    /// So does a model with so many coefficients fewer, whose maximum is given.
    Smaller { log_likelihood: f64, added: usize },
    /// The coefficients at these places, from 0, are 0.
    Zero { places: Vec<usize> },
}

impl Tests<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        with_profile(&self.model, control, |profile| {
            let test = |hypothesis: &Hypothesis| match hypothesis {
                Hypothesis::Law => profile.law_test(control),
                &Hypothesis::Smaller { log_likelihood, added } => Ok(profile.against(log_likelihood, added)),
                Hypothesis::Zero { places } => Ok(profile.wald_test(places)),
            };
            let tests = self.hypotheses.iter().map(test).collect::<Result<Vec<_>>>()?;
            Ok(List::default()
                .with("statistic", field(&tests, |own| own.statistic))
                .with("df", field(&tests, |own| own.degrees_of_freedom))
                .with("p.value", field(&tests, |own| own.p_value)))
        })
    }
}
