//! Each model as R describes it: what it is fitted from, what a fit has, and which kinds of uncertainty it offers.

use crate::parametric::{LawData, StoredLaws};
use crate::points::{PointFields, SmoothingFields};
use crate::value::ser::to_value;
use crate::value::{List, Value};
use localsurv_core::arrays::{slices, Matrix, Numbers};
use localsurv_core::control::Control;
use localsurv_core::curve::smooth::Smoothing;
use localsurv_core::data::sample::{Sample, Scale};
use localsurv_core::error::{require, Error, Result};
use localsurv_core::inference::resample::{Replicates, Source};
use localsurv_core::model::aft::{slopes, AcceleratedModel};
use localsurv_core::model::cox::stored::{StoredFollowUp, StoredHazard};
use localsurv_core::model::cox::{self, Columns, CoxFit};
use localsurv_core::model::interval::{IntervalModel, Placement};
use localsurv_core::model::kernel::censoring::Censoring;
use localsurv_core::model::kernel::weights::{Kernel, Shape, WeightedRows};
use localsurv_core::model::kernel::{logistic, Estimator, KernelModel};
use localsurv_core::model::parametric::ParametricFit;
use localsurv_core::model::smoothed::{self, HasModel, Smoothed};
use localsurv_core::model::{Bootstrap, DeltaMethod, Model, Posterior};
use ndarray::{Array1, ArrayView2};
use serde::Deserialize;

#[derive(Deserialize)]
pub struct SampleFields<'a> {
    #[serde(borrow)]
    exit: Numbers<'a>,
    entry: Option<Numbers<'a>>,
    status: Numbers<'a>,
    frequency: Numbers<'a>,
    covariates: Vec<Numbers<'a>>,
    causes: Option<Numbers<'a>>,
    units: Option<Numbers<'a>>,
    clusters: Option<Numbers<'a>>,
}

impl SampleFields<'_> {
    pub fn load(&self) -> Result<Sample<'_>> {
        Sample::new(&self.exit, self.entry.as_deref(), &self.status, &self.frequency, &slices(&self.covariates))?
            .labelled(self.causes.as_deref(), self.units.as_deref(), self.clusters.as_deref())
    }
}

#[derive(Deserialize)]
pub struct KernelFields {
    shape: Shape,
    scales: Vec<Scale>,
    bandwidth: Vec<f64>,
    reciprocal: bool,
}

impl KernelFields {
    fn load(&self) -> Result<Kernel> {
        Kernel::new(self.shape, &self.scales, &self.bandwidth, self.reciprocal)
    }
}

#[derive(Deserialize)]
pub struct CensoringFields<'a> {
    #[serde(borrow)]
    design: Matrix<'a>,
    coefficients: Numbers<'a>,
    covariance: Matrix<'a>,
}

#[derive(Deserialize)]
pub struct ColumnFields<'a> {
    #[serde(borrow)]
    copies: Numbers<'a>,
    #[serde(default)]
    joint_ties: bool,
    is_breslow: bool,
    offsets: Option<Numbers<'a>>,
    ordinary: Matrix<'a>,
    #[serde(default)]
    groups: Vec<Numbers<'a>>,
    flexible: Vec<Numbers<'a>>,
}

impl ColumnFields<'_> {
    fn view<'a>(&'a self, strata: &'a [f64]) -> Columns<'a> {
        let (offsets, ordinary) = (self.offsets.as_deref().unwrap_or_default(), self.ordinary.view());
        let (groups, flexible) = (slices(&self.groups), slices(&self.flexible));
        let Self { joint_ties, is_breslow, .. } = *self;
        Columns { copies: &self.copies, joint_ties, is_breslow, strata, offsets, ordinary, groups, flexible }
    }
}

#[derive(Deserialize)]
pub struct CoxData<'a> {
    #[serde(borrow)]
    sample: SampleFields<'a>,
    #[serde(default)]
    strata: Numbers<'a>,
    columns: ColumnFields<'a>,
    is_interval: bool,
    levels: Numbers<'a>,
    is_wide: bool,
    /// From 1.
    #[serde(default)]
    singled: Vec<std::num::NonZeroUsize>,
}

impl CoxData<'_> {
    pub fn load(&self) -> Result<cox::Data<'_>> {
        let (sample, columns) = (self.sample.load()?, self.columns.view(&self.strata));
        let singled = self.singled.iter().map(|own| own.get() - 1).collect();
        Ok(cox::Data {
            sample,
            is_interval: self.is_interval,
            columns,
            levels: &self.levels,
            is_wide: self.is_wide,
            singled,
        })
    }
}

/// A fit, as `core_model()` gives it.
#[derive(Deserialize)]
#[serde(rename = "family", rename_all = "lowercase")]
pub enum ModelFields<'a> {
    Kernel {
        #[serde(borrow)]
        sample: SampleFields<'a>,
        kernel: KernelFields,
        estimator: Estimator,
        censoring: Option<CensoringFields<'a>>,
    },
    Interval {
        sample: SampleFields<'a>,
        kernel: KernelFields,
        mass: Placement,
        /// Errors come from the information matrix, and not from resampling.
        #[serde(default)]
        by_information: bool,
    },
    Aft {
        sample: SampleFields<'a>,
        kernel: KernelFields,
        design: Matrix<'a>,
        slopes: Numbers<'a>,
        smoothing: Option<SmoothingFields>,
        is_interval: bool,
    },
    Cox {
        sample: SampleFields<'a>,
        #[serde(default)]
        strata: Numbers<'a>,
        columns: Option<ColumnFields<'a>>,
        hazards: Vec<StoredHazard<'a>>,
        slices: Vec<StoredFollowUp<'a>>,
    },
    Parametric(StoredLaws<'a>),
    /// Another model of `steps` with smooth hazards, which are fitted to its `sample` at the points `rows`.
    Smoothed {
        steps: Box<ModelFields<'a>>,
        sample: SampleFields<'a>,
        is_interval: bool,
        rows: PointFields<'a>,
        is_tail: bool,
    },
}

pub enum Fit<'a> {
    Kernel(KernelModel<'a>),
    Interval { model: IntervalModel<'a>, by_information: bool },
    Aft(Box<AcceleratedModel<'a>>),
    Cox(CoxFit<'a>),
    Parametric(Box<ParametricFit<'a>>),
    Smoothed(Box<Smoothed<Fit<'a>>>),
}

impl ModelFields<'_> {
    /// What goes wrong here is the fault of the fit, and not of the request.
    pub fn load(&self, control: &Control) -> Result<Fit<'_>> {
        self.build(control).map_err(Error::of_stored_fit)
    }

    fn build(&self, control: &Control) -> Result<Fit<'_>> {
        Ok(match self {
            Self::Kernel { sample, kernel, estimator, censoring } => {
                let censoring = censoring.as_ref().map(|fields| Censoring {
                    design: fields.design.view(),
                    coefficients: fields.coefficients.to_vec().into(),
                    covariance: fields.covariance.view().to_owned(),
                });
                Fit::Kernel(KernelModel::new(sample.load()?, kernel.load()?, *estimator, censoring)?)
            }
            &Self::Interval { ref sample, ref kernel, mass, by_information } => {
                Fit::Interval { model: IntervalModel::new(sample.load()?, kernel.load()?, mass)?, by_information }
            }
            Self::Aft { sample, kernel, design, slopes, smoothing, is_interval } => {
                let (sample, kernel, smoothing) = (sample.load()?, kernel.load()?, smoothing.map(Smoothing::from));
                let (design, slopes) = (design.view(), slopes[..].into());
                Fit::Aft(
                    AcceleratedModel::new(sample, design, slopes, kernel, *is_interval, smoothing, control)?.into(),
                )
            }
            Self::Cox { sample, strata, columns, hazards, slices } => {
                let joint_ties = hazards.iter().any(|hazard| hazard.baseline.joint_ties);
                let columns = columns.as_ref().map(|columns| Columns { joint_ties, ..columns.view(strata) });
                Fit::Cox(CoxFit::load(hazards, slices, sample.load()?, strata, columns)?)
            }
            Self::Parametric(stored) => Fit::Parametric(stored.load()?.into()),
            Self::Smoothed { steps, sample, is_interval, rows, is_tail } => {
                let (steps, sample, rows) = (steps.build(control)?, sample.load()?, rows.view());
                let smoothing = smoothed::Smoothing::new(steps.model(), &sample, *is_interval, rows.points(), control)?;
                Fit::Smoothed(Smoothed::new(steps, smoothing, *is_tail).into())
            }
        })
    }
}

#[derive(Deserialize)]
#[serde(rename = "kind", rename_all = "lowercase")]
pub enum ReplicateFields<'a> {
    /// Bootstrap samples, or for a model that has a posterior, draws from that.
    Random {
        seeds: Vec<u64>,
        #[serde(borrow)]
        slopes: Option<Matrix<'a>>,
    },
    Perturbed {
        errors: Vec<u64>,
        size: f64,
    },
}

impl HasModel for Fit<'_> {
    fn model(&self) -> &dyn Model {
        Fit::model(self)
    }
}

impl<'a> Fit<'a> {
    pub fn model(&self) -> &dyn Model {
        match self {
            Self::Kernel(model) => model,
            Self::Interval { model, .. } => model,
            Self::Aft(model) => &**model,
            Self::Cox(fit) => &fit.model,
            Self::Parametric(fit) => &fit.model,
            Self::Smoothed(model) => &**model,
        }
    }

    pub fn delta_method(&self) -> Option<&dyn DeltaMethod> {
        match self {
            Self::Kernel(model) => model.delta_method(),
            Self::Interval { model, by_information } => by_information.then_some(model),
            Self::Aft(_) | Self::Parametric(_) | Self::Smoothed(_) => None,
            Self::Cox(fit) => Some(fit),
        }
    }

    pub fn replicates<'b>(&'b self, fields: &'b ReplicateFields) -> Result<Replicates<'b>> {
        match self {
            Self::Smoothed(model) => {
                Ok(Replicates { source: model.steps.source(fields)?, smoother: Some(model.smoother()) })
            }
            _ => Ok(Replicates { source: self.source(fields)?, smoother: None }),
        }
    }

    fn source<'b>(&'b self, fields: &'b ReplicateFields) -> Result<Source<'b>> {
        let (seeds, slopes) = match fields {
            ReplicateFields::Perturbed { errors, size } => {
                return Ok(Source::Perturbed(self.posterior()?, errors, *size))
            }
            ReplicateFields::Random { seeds, slopes } => (seeds, slopes),
        };
        let source: &dyn Bootstrap = match self {
            Self::Kernel(model) => model,
            Self::Interval { model, .. } => model,
            Self::Aft(model) => &**model,
            _ => return Ok(Source::Posterior(self.posterior()?, seeds)),
        };
        let none = || ArrayView2::from_shape((0, seeds.len()), &[]).expect("it has no cell");
        let slopes = slopes.as_ref().map_or_else(none, Matrix::view);
        require(slopes.ncols() == seeds.len(), "each replicate has its slopes").map_err(Error::of_stored_fit)?;
        Ok(Source::Bootstrap(source, seeds, slopes))
    }

    pub fn posterior(&self) -> Result<&dyn Posterior> {
        match self {
            Self::Parametric(fit) => Ok(&**fit),
            _ => Ok(self.cox()?),
        }
    }

    pub fn weighted_rows(&self) -> Result<WeightedRows<'_>> {
        match self {
            Self::Kernel(model) => Ok(model.weighted_rows()),
            Self::Interval { model, .. } => Ok(model.weighted_rows()),
            Self::Aft(model) => Ok(model.weighted_rows()),
            _ => Err(Error::Invalid("the model has a kernel")),
        }
    }

    pub fn cox(&self) -> Result<&CoxFit<'a>> {
        match self {
            Self::Cox(fit) => Ok(fit),
            _ => Err(Error::Invalid("the model is Cox's")),
        }
    }
}

/// What is to be fitted.
#[derive(Deserialize)]
#[serde(rename = "family", rename_all = "lowercase")]
pub enum Fitting<'a> {
    /// The logistic model of censoring.
    Kernel {
        #[serde(borrow)]
        sample: SampleFields<'a>,
        design: Matrix<'a>,
    },
    /// The slopes of the sample itself, or of the bootstrap sample of each seed.
    Aft {
        sample: SampleFields<'a>,
        design: Matrix<'a>,
        method: slopes::Method,
        seeds: Option<Vec<u64>>,
        is_interval: bool,
    },
    Cox {
        data: Box<CoxData<'a>>,
        covariates: Vec<Numbers<'a>>,
        is_factor: Vec<bool>,
    },
    Parametric(LawData<'a>),
}

impl Fitting<'_> {
    /// The fields that the fit is to keep.
    pub fn run(&self, control: &Control) -> Result<Value<'static>> {
        match self {
            Self::Kernel { sample, design } => fit_censoring(&sample.load()?, design.view(), control).map(Value::from),
            &Self::Aft { ref sample, ref design, method, ref seeds, is_interval } => {
                let task = slopes::Task { method, is_interval };
                fit_slopes(&sample.load()?, design.view(), task, seeds.as_deref(), control).map(Value::from)
            }
            Self::Cox { data, covariates, is_factor } => {
                let covariates = Vec::from_iter(slices(covariates).into_iter().zip(is_factor.iter().copied()));
                Ok(to_value(&cox::fit(&data.load()?, &covariates, control)?))
            }
            Self::Parametric(data) => data.fit(control).map(Value::from),
        }
    }
}

fn fit_censoring(sample: &Sample, design: ArrayView2<f64>, control: &Control) -> Result<List<'static>> {
    let fit = logistic::fit(sample, design, control)?;
    let test = logistic::spline_test(sample, design, fit.coefficients.view(), control)?;
    let test = List::default()
        .with("statistic", test.statistic)
        .with("df", vec![test.degrees_of_freedom as i32])
        .with("p_value", test.p_value);
    Ok(List::default()
        .with("coefficients", fit.coefficients)
        .with("covariance", fit.covariance)
        .with("kept", fit.kept)
        .with("deviance", fit.deviance)
        .with("separated", fit.separated)
        .with("converged", fit.converged)
        .with("test", test))
}

fn fit_slopes(
    sample: &Sample,
    design: ArrayView2<f64>,
    task: slopes::Task,
    seeds: Option<&[u64]>,
    control: &Control,
) -> Result<List<'static>> {
    let Some(seeds) = seeds else {
        let slopes = slopes::fit(sample, design, task, control)?;
        let rounding = if task.method == slopes::Method::Gehan { task.rounding(sample) } else { 0.0 };
        return Ok(List::default()
            .with("values", slopes.values)
            .with("settled", slopes.converged)
            .with("rounding", rounding));
    };
    let or_missing = |draw: Option<Array1<f64>>| draw.map_or(vec![f64::NAN; design.ncols()], |draw| draw.to_vec());
    let draws: Vec<_> = slopes::bootstrap(sample, design, task, seeds, control)?.into_iter().map(or_missing).collect();
    Ok(List::default().with("values", Value::from_columns(&draws)))
}
