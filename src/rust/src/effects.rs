//! The requests behind adjusted curves, comparisons, ratios and their tests.

use crate::answer::{field, support};
use crate::models::{CoxData, ModelFields, ReplicateFields, SampleFields};
use crate::points::{PointFields, QuestionFields};
use crate::value::ser::to_value;
use crate::value::List;
use localsurv_core::arrays::{Matrix, Numbers};
use localsurv_core::control::Control;
use localsurv_core::data::points::Groups;
use localsurv_core::error::{require, Result};
use localsurv_core::inference::standardisation::contrast::Comparison;
use localsurv_core::inference::standardisation::doubly_robust::{self, Covariate, Measure, Units, WorkingModel};
use localsurv_core::inference::standardisation::plug_in::{self, Drawn, ModelErrors};
use localsurv_core::inference::standardisation::{limits, pooling, Means};
use localsurv_core::model::cox::effects::{effects, Asked, Effects};
use serde::Deserialize;
use std::num::NonZeroUsize;

type Answer = Result<List<'static>>;

#[derive(Deserialize)]
pub struct PlugIn<'a> {
    #[serde(borrow)]
    model: ModelFields<'a>,
    points: PointFields<'a>,
    shares: Matrix<'a>,
    question: QuestionFields<'a>,
    drawn: Option<DrawnFields<'a>>,
    /// Without them, the errors are by the delta method.
    replicates: Option<ReplicateFields<'a>>,
}

#[derive(Deserialize)]
struct DrawnFields<'a> {
    #[serde(borrow)]
    clusters: Numbers<'a>,
    copies: Numbers<'a>,
}

impl PlugIn<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        let (fit, views) = (self.model.load(control)?, self.points.view());
        let groups = Groups { points: views.points(), shares: self.shares.view() };
        let drawn = self.drawn.as_ref().map(|units| Drawn { clusters: &units.clusters, copies: &units.copies });
        let errors = match &self.replicates {
            Some(replicates) => ModelErrors::Replicates(fit.replicates(replicates)?),
            None => ModelErrors::DeltaMethod(fit.cox()?),
        };
        let (means, supports) = plug_in::means(fit.model(), groups, self.question.view(), errors, drawn, control)?;
        Ok(List::default().with("means", write_means(means)).with("support", support(&supports)))
    }
}

#[derive(Deserialize)]
pub struct DoublyRobust<'a> {
    #[serde(borrow)]
    sample: SampleFields<'a>,
    arms: Numbers<'a>,
    arm_count: usize,
    covariates: Vec<Numbers<'a>>,
    levels: Vec<usize>,
    shares: Matrix<'a>,
    at: Numbers<'a>,
    measures: Vec<MeasureFields>,
    has_covariances: bool,
    /// The model of the outcome, unless there is no other covariate.
    model: Option<ModelFields<'a>>,
    points: Option<PointFields<'a>>,
    strata: Option<Numbers<'a>>,
    parameters: Option<f64>,
}

#[derive(Deserialize)]
struct MeasureFields {
    is_area: bool,
    cause: Option<NonZeroUsize>,
}

impl DoublyRobust<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        let covariates = self.covariates.iter().zip(&self.levels).map(|(values, &levels)| Covariate { values, levels });
        let units = Units {
            sample: self.sample.load()?,
            arms: &self.arms,
            arm_count: self.arm_count,
            covariates: covariates.collect(),
            subgroups: self.shares.view(),
        };
        units.check()?;
        let working = match (&self.model, &self.points, self.parameters) {
            (Some(model), Some(points), Some(parameters)) => {
                let (fit, views) = (model.load(control)?, points.view());
                let model = (fit.model(), fit.cox().ok().map(|fit| &fit.model));
                WorkingModel::new(&units, model, views.points(), self.strata.as_deref(), parameters, control)?
            }
            (model, ..) => {
                require(model.is_none(), "a model comes with its points and its number of parameters")?;
                WorkingModel::constant(&units)
            }
        };
        let measures = field(&self.measures, |own| match (own.is_area, own.cause.map(|cause| cause.get() - 1)) {
            (false, None) => Measure::Survival,
            (true, None) => Measure::RestrictedMean,
            (false, Some(cause)) => Measure::Risk(cause),
            (true, Some(cause)) => Measure::TimeLost(cause),
        });
        let (means, supports) =
            doubly_robust::curves(&units, &working, &measures, &self.at, self.has_covariances, control)?;
        Ok(List::default()
            .with("means", List::unnamed(means.into_iter().map(write_means)))
            .with("support", support(&supports)))
    }
}

#[derive(Deserialize)]
struct MeanFields<'a> {
    #[serde(borrow)]
    estimates: Matrix<'a>,
    variances: Matrix<'a>,
    covariances: Matrix<'a>,
    sizes: Matrix<'a>,
    degrees_of_freedom: Matrix<'a>,
}

fn read_means(imputations: &[MeanFields]) -> Result<Vec<Means>> {
    let read = |own: &MeanFields| Means {
        estimates: own.estimates.view().to_owned(),
        variances: own.variances.view().to_owned(),
        covariances: own.covariances.view().to_owned(),
        sizes: own.sizes.view().to_owned(),
        degrees_of_freedom: own.degrees_of_freedom.view().to_owned(),
    };
    imputations.iter().map(|own| read(own).checked()).collect()
}

fn write_means(means: Means) -> List<'static> {
    List::default()
        .with("estimates", means.estimates)
        .with("variances", means.variances)
        .with("covariances", means.covariances)
        .with("sizes", means.sizes)
        .with("degrees_of_freedom", means.degrees_of_freedom)
}

#[derive(Deserialize)]
pub struct MeanBands<'a> {
    #[serde(borrow)]
    imputations: Vec<MeanFields<'a>>,
    level: Option<f64>,
}

impl MeanBands<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        let imputations = read_means(&self.imputations)?;
        let Some(level) = self.level else { return pooling::pool_means(&imputations).map(write_means) };
        let (means, [lower, upper]) = limits::band(&imputations, level, control)?;
        Ok(write_means(means).with("lower", lower).with("upper", upper))
    }
}

#[derive(Deserialize)]
pub struct MeanContrasts<'a> {
    #[serde(borrow)]
    imputations: Vec<MeanFields<'a>>,
    arm_count: usize,
    bounds: Numbers<'a>,
    is_ratio: bool,
    level: f64,
    partitions: Numbers<'a>,
}

impl MeanContrasts<'_> {
    pub fn run(&self) -> Answer {
        let &Self { ref imputations, arm_count, ref bounds, is_ratio, level, ref partitions } = self;
        let rows =
            Comparison { arm_count, bounds, is_ratio, level, partitions }.contrasts(&read_means(imputations)?)?;
        Ok(List::default()
            .with("estimate", field(&rows, |row| row.estimate))
            .with("std.err", field(&rows, |row| row.error))
            .with("lower", field(&rows, |row| row.lower))
            .with("upper", field(&rows, |row| row.upper))
            .with("p.value", field(&rows, |row| row.p_value))
            .with("p.heterogeneity", field(&rows, |row| row.p_heterogeneity)))
    }
}

#[derive(Deserialize)]
pub struct CoxEffects<'a> {
    #[serde(borrow)]
    data: CoxData<'a>,
    causes: Vec<NonZeroUsize>,
    asked: Asked<'a>,
}

impl CoxEffects<'_> {
    pub fn run(&self, control: &Control) -> Answer {
        let causes = field(&self.causes, |cause| cause.get() - 1);
        let (found, between) = effects(&self.data.load()?, &causes, &self.asked, control)?;
        Ok(List::default().with("causes", List::unnamed(found.into_iter().map(write_effects))).with("between", between))
    }
}

fn write_effects(effects: Effects) -> List<'static> {
    let mut answer = List::default();
    if let Some(rows) = effects.tests {
        let tests = List::default()
            .with("term", field(&rows, |row| row.term as f64 + 1.0))
            .with("test", field(&rows, |row| row.name))
            .with("statistic", field(&rows, |row| row.statistic))
            .with("df", field(&rows, |row| row.degrees_of_freedom as f64))
            .with("p_value", field(&rows, |row| row.p_value))
            .with("partner", field(&rows, |row| row.partner));
        answer = answer.with("tests", tests);
    }
    if let Some(found) = effects.ratios {
        let ratios = List::default().with("estimates", found.estimates).with("errors", found.errors);
        answer = answer.with("ratios", ratios.with("is_shrunk", found.is_shrunk));
    }
    if let Some(found) = effects.coefficients {
        answer = answer.with("coefficients", found.estimates).with("covariance", found.covariance);
    }
    effects.hazard.iter().fold(answer, |answer, hazard| answer.with("hazard", to_value(hazard)))
}

/// Each matrix has a column for each imputation.
#[derive(Deserialize)]
pub struct Pool<'a> {
    #[serde(borrow)]
    estimates: Matrix<'a>,
    variances: Matrix<'a>,
    /// Of the complete data.
    degrees_of_freedom: f64,
}

impl Pool<'_> {
    pub fn run(&self) -> Answer {
        let (estimates, variances, complete) = (self.estimates.view(), self.variances.view(), self.degrees_of_freedom);
        require(estimates.dim() == variances.dim(), "each estimate has a variance")?;
        let rows = estimates.rows().into_iter().zip(variances.rows());
        let rows =
            Vec::from_iter(rows.map(|(own, variances)| pooling::pool(&own.to_vec(), &variances.to_vec(), complete)));
        Ok(List::default()
            .with("estimates", field(&rows, |row| row.estimate))
            .with("variances", field(&rows, |row| row.variance))
            .with("degrees_of_freedom", field(&rows, |row| row.degrees_of_freedom)))
    }
}
