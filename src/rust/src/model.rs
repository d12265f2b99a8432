//! Turns the parts of an R fit into the core's types.

use crate::input::Fields;
use crate::session::{Failure, Session};
use localsurv_core::accelerated::Accelerated;
use localsurv_core::control::Control;
use localsurv_core::error::{self, Error};
use localsurv_core::interval::{Interval, Placement};
use localsurv_core::kernel::{Kernel, Scale, Shape};
use localsurv_core::local::{Censoring, Estimator, Local};
use localsurv_core::model::Model;
use localsurv_core::sample::{Points, Sample};
use localsurv_core::smooth::Smoothing;
use ndarray::{ArrayView1, ArrayView2};

const SHAPES: [(&str, Shape); 6] = [
    ("gaussian", Shape::Gaussian),
    ("epanechnikov", Shape::Epanechnikov),
    ("biweight", Shape::Biweight),
    ("triangular", Shape::Triangular),
    ("uniform", Shape::Uniform),
    ("cauchy", Shape::Cauchy),
];
const SCALES: [(&str, Scale); 4] = [
    ("numeric", Scale::Numeric),
    ("unordered", Scale::Unordered),
    ("ordered", Scale::Ordered),
    ("stratum", Scale::Stratum),
];
const ESTIMATORS: [(&str, Estimator); 5] = [
    ("nonparametric", Estimator::Nonparametric),
    ("semiparametric", Estimator::Semiparametric),
    ("proper", Estimator::Proper),
    ("iglesias-perez", Estimator::IglesiasPerez),
    ("gebauer", Estimator::Gebauer),
];
const PLACEMENTS: [(&str, Placement); 3] =
    [("midpoint", Placement::Midpoint), ("left", Placement::Left), ("right", Placement::Right)];

/// A model as read on R's thread. Building it may take long, so that is left to the workers.
pub struct Description<'a> {
    sample: Sample<'a>,
    kernel: Kernel,
    kind: Kind<'a>,
}

enum Kind<'a> {
    Local(Estimator, Option<Box<Censoring<'a>>>),
    Interval(Placement),
    Accelerated(ArrayView2<'a, f64>, &'a [f64], Option<Smoothing>),
}

impl<'a> Description<'a> {
    pub fn read(model: &Fields<'a>) -> Result<Self, Failure> {
        let (shape, scales) = (model.choice("kernel", &SHAPES)?, model.choices("scales", &SCALES)?);
        let kernel = Kernel::new(shape, &scales, model.numbers("bandwidth")?, model.flag("reciprocal")?)?;
        let kind = if let Some(slopes) = model.optional("slopes", Fields::numbers)? {
            Kind::Accelerated(model.matrix("design")?, slopes, smoothing(model)?)
        } else if model.flag("interval")? {
            Kind::Interval(model.choice("mass", &PLACEMENTS)?)
        } else {
            let censoring = model.optional("censoring", Fields::list)?.map(|censoring| read_censoring(&censoring));
            Kind::Local(model.choice("estimator", &ESTIMATORS)?, censoring.transpose()?.map(Box::new))
        };
        Ok(Self { sample: sample(&model.list("sample")?)?, kernel, kind })
    }

    pub fn local(&self) -> error::Result<Local<'a>> {
        let Kind::Local(estimator, censoring) = &self.kind else {
            return Err(Error::Invalid("the rows have exit times"));
        };
        Local::new(self.sample.clone(), self.kernel.clone(), *estimator, censoring.as_deref().cloned())
    }

    /// Builds the model and runs `task` on it, away from R's thread.
    pub fn run<T: Send>(
        &self,
        session: &Session,
        task: impl FnOnce(&Model, &Control) -> error::Result<T> + Send,
    ) -> Result<T, Failure> {
        session.run(|control| {
            let (sample, kernel) = (self.sample.clone(), self.kernel.clone());
            let model = match self.kind {
                Kind::Local(..) => Model::Local(self.local()?),
                Kind::Interval(placement) => Model::Interval(Interval::new(sample, kernel, placement)?),
                Kind::Accelerated(design, slopes, smoothing) => {
                    Model::Accelerated(Accelerated::new(sample, design, slopes.into(), kernel, smoothing, control)?)
                }
            };
            task(&model, control)
        })
    }
}

fn read_censoring<'a>(censoring: &Fields<'a>) -> Result<Censoring<'a>, Failure> {
    Ok(Censoring {
        design: censoring.matrix("design")?,
        coefficients: ArrayView1::from(censoring.numbers("coefficients")?).to_owned(),
        covariance: censoring.matrix("covariance")?.to_owned(),
    })
}

pub fn sample<'a>(sample: &Fields<'a>) -> Result<Sample<'a>, Failure> {
    let (exit, entry) = (sample.numbers("exit")?, sample.optional("entry", Fields::numbers)?);
    Ok(Sample::new(
        exit,
        entry,
        sample.numbers("status")?,
        sample.numbers("frequency")?,
        &sample.columns("covariates")?,
    )?)
}

/// A request for something at query points.
pub struct Query<'a> {
    pub description: Description<'a>,
    covariates: ArrayView2<'a, f64>,
    design: ArrayView2<'a, f64>,
    row_designs: Vec<ArrayView2<'a, f64>>,
}

impl<'a> Query<'a> {
    pub fn read(request: &Fields<'a>) -> Result<Self, Failure> {
        let points = request.list("points")?;
        Ok(Self {
            description: Description::read(&request.list("model")?)?,
            covariates: points.matrix("covariates")?,
            design: points.matrix("design")?,
            row_designs: points.optional("row_designs", Fields::matrices)?.unwrap_or_default(),
        })
    }

    pub fn points(&self) -> Points<'a, '_> {
        Points { covariates: self.covariates, design: self.design, row_designs: &self.row_designs }
    }
}

/// The field `smooth`: a time bandwidth, TRUE for one chosen from the data, or neither.
pub fn smoothing(fields: &Fields) -> Result<Option<Smoothing>, Failure> {
    Ok(match fields.flag("smooth") {
        Ok(smooth) => smooth.then_some(Smoothing::Automatic),
        Err(_) => fields.optional("smooth", Fields::number)?.map(Smoothing::Bandwidth),
    })
}
