//! The accelerated failure time model: S(t|x) = S₀(t·exp(−βᵀx)), with S₀ from the residual times.
//!
//! See López-Montoya, Gámiz-Pérez and Martínez-Miranda (2015).

mod gehan;
mod imputation;
mod least_squares;
mod likelihood;
mod rounded;
pub mod slopes;

use super::interval::{IntervalModel, Placement};
use super::kernel::weights::Kernel;
use super::kernel::{Estimator, KernelModel};
use super::{Estimate, Family, Model, Replicate, WeightedRows};
use crate::control::Control;
use crate::curve::risk_table::Scope;
use crate::curve::smooth::{Smoother, Smoothing};
use crate::data::points::{Point, Points};
use crate::data::sample::Sample;
use crate::error::{require, Result};
use crate::numeric::linalg::combine;
use crate::record::{Record, Value};
use ndarray::{Array1, ArrayView1, ArrayView2};
use slopes::{Method, Task};

pub const FAMILY: Family = Family { read: |model, control| Ok(Box::new(AcceleratedModel::read(model, control)?)), fit };

/// βᵀx is held within this, so that no rescaled time overflows.
const LARGEST_TREND: f64 = 300.0;

pub struct AcceleratedModel<'a> {
    sample: Sample<'a>,
    /// Centred, so that residual times are the times of a unit at the means.
    design: ArrayView2<'a, f64>,
    slopes: Array1<f64>,
    /// Beran's estimator on the residual times, or for intervals Turnbull's.
    residuals: Box<dyn Model>,
    kernel: Kernel,
    is_interval: bool,
    smoothing: Option<Smoothing>,
}

fn time_ratio(trend: f64) -> f64 {
    trend.clamp(-LARGEST_TREND, LARGEST_TREND).exp()
}

impl<'a> AcceleratedModel<'a> {
    pub fn new(
        sample: Sample<'a>,
        design: ArrayView2<'a, f64>,
        slopes: ArrayView1<f64>,
        kernel: Kernel,
        is_interval: bool,
        smoothing: Option<Smoothing>,
        control: &Control,
    ) -> Result<Self> {
        require(design.dim() == (sample.rows(), slopes.len()), "the design fits its slopes")?;
        let trends = combine(design, slopes);
        require(trends.iter().all(|trend| trend.is_finite()), "the slopes are finite")?;
        let factors: Vec<f64> = trends.iter().map(|trend| time_ratio(-trend)).collect();
        let rows = sample.rescaled(&factors, control)?.0;
        let residuals: Box<dyn Model> = match is_interval {
            true => Box::new(IntervalModel::new(rows, kernel.clone(), Placement::Midpoint)?),
            false => Box::new(KernelModel::new(rows, kernel.clone(), Estimator::Nonparametric, None)?),
        };
        Ok(Self { sample, design, slopes: slopes.to_owned(), residuals, kernel, is_interval, smoothing })
    }

    pub fn read(model: &'a Record, control: &Control) -> Result<Self> {
        let (sample, kernel) = (Sample::read(model.record("sample")?)?, Kernel::read(model.record("kernel")?)?);
        let smoothing = Smoothing::read(model.record("smoothing")?)?;
        Self::new(
            sample,
            model.matrix("design")?,
            model.numbers("slopes")?.into(),
            kernel,
            model.flag("is_interval")?,
            smoothing,
            control,
        )
    }
}

impl Model for AcceleratedModel<'_> {
    fn check(&self, points: Points) -> Result<()> {
        points.require_columns(self.sample.covariates.len(), self.slopes.len())
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        let mut estimate = self.residuals.estimate(point, scope, control)?;
        if let Some(smoothing) = self.smoothing {
            estimate.curve =
                Smoother::new(&estimate.table, scope.start, smoothing).survival(estimate.curve, control)?;
        }
        Ok(estimate)
    }

    fn resampled(&self, replicate: Replicate, control: &Control) -> Result<Box<dyn Model + '_>> {
        let sample = self.sample.reweighted(self.sample.drawn_frequency(replicate.seed));
        let (design, kernel) = (self.design.view(), self.kernel.clone());
        Ok(Box::new(AcceleratedModel::new(
            sample,
            design,
            replicate.coefficients,
            kernel,
            self.is_interval,
            self.smoothing,
            control,
        )?))
    }

    fn sample(&self) -> &Sample<'_> {
        self.residuals.sample()
    }

    fn rounding(&self) -> f64 {
        if self.is_interval {
            self.residuals.rounding()
        } else {
            self.sample.rounding()
        }
    }

    fn gather(&self, points: Points, members: &mut [usize]) {
        self.residuals.gather(points, members);
    }

    fn outlines(&self, points: Points, members: &[usize], control: &Control) -> Result<Option<Vec<Estimate>>> {
        self.smoothing.map_or_else(|| self.residuals.outlines(points, members, control), |_| Ok(None))
    }

    fn time_ratio(&self, point: Point) -> f64 {
        time_ratio(self.slopes.dot(&point.design))
    }

    fn smoothing(&self) -> Smoothing {
        self.smoothing.unwrap_or(Smoothing::Automatic)
    }

    fn alike(&self, points: Points, start: f64) -> Vec<Vec<usize>> {
        // Only a later start falls on different places of the model's clock.
        points.alike(self.kernel.columns(), start > 0.0)
    }

    fn weighted_rows(&self) -> Result<WeightedRows<'_>> {
        self.residuals.weighted_rows()
    }
}

/// The slopes of the sample itself, or of the bootstrap sample of each seed.
fn fit(request: &Record, control: &Control) -> Result<Record<'static>> {
    let (sample, design) = (Sample::read(request.record("sample")?)?, request.matrix("design")?);
    let methods = [
        ("gehan", Method::Gehan),
        ("stute", Method::Stute),
        ("buckley-james", Method::BuckleyJames),
        ("miller", Method::Miller),
        ("m-estimator", Method::MEstimator),
        ("smle", Method::Likelihood),
        ("msmle", Method::ModifiedLikelihood),
    ];
    let task = Task { method: request.choice("method", &methods)?, is_interval: request.flag("is_interval")? };
    let seeds =
        request.variant("rows", &[("observed", |_| Ok(None)), ("bootstrap", |rows| rows.seeds("seeds").map(Some))])?;
    let Some(seeds) = seeds else {
        let slopes = slopes::fit(&sample, design, task, control)?;
        let rounding = if task.method == Method::Gehan { task.rounding(&sample) } else { 0.0 };
        return Ok(Record::default()
            .with("values", slopes.values)
            .with("settled", slopes.settled)
            .with("rounding", rounding));
    };
    let or_missing = |draw: Option<Array1<f64>>| draw.map_or(vec![f64::NAN; design.ncols()], |draw| draw.to_vec());
    let draws: Vec<_> =
        slopes::bootstrap(&sample, design, task, &seeds, control)?.into_iter().map(or_missing).collect();
    Ok(Record::default().with("values", Value::from_columns(&draws)))
}
