//! What R can ask for. Each choice is made by a tag, and an unknown tag is an error.

use crate::effects;
use localsurv_core::control::Control;
use localsurv_core::curve::quantity::{Quantity, Question};
use localsurv_core::curve::smooth::Smoothing;
use localsurv_core::data::points::Points;
use localsurv_core::data::sample::Sample;
use localsurv_core::error::{Error, Result};
use localsurv_core::inference::band::widen::{Banded, States};
use localsurv_core::inference::band::{percentile, Band, Method, Multipliers, Transform};
use localsurv_core::inference::hypothesis::{self, Given};
use localsurv_core::inference::report::Times;
use localsurv_core::inference::residuals::Observed;
use localsurv_core::model::kernel::KernelModel;
use localsurv_core::model::{Family, Model, Replicate};
use localsurv_core::record::Record;
use ndarray::{ArrayView2, Axis};

pub enum Request<'a> {
    Arrange {
        exit: &'a [f64],
        entry: Option<&'a [f64]>,
        keys: Vec<&'a [f64]>,
        frequency: Option<&'a [f64]>,
    },
    Fit {
        family: Family,
        fields: &'a Record<'a>,
    },
    Bandwidth {
        model: Box<dyn Model + 'a>,
        selector: Selector,
    },
    Criterion {
        model: Box<dyn Model + 'a>,
        candidates: Vec<&'a [f64]>,
        is_even: bool,
    },
    Predict {
        query: Query<'a>,
        question: Question<'a>,
    },
    /// The query's starts are those of its points' periods, and the end of the last.
    Path {
        query: Query<'a>,
        times: Times<'a>,
        band: Option<Band>,
    },
    /// One of `effects::TASKS`, which read their own fields.
    Effects(effects::Task, &'a Record<'a>, Option<Query<'a>>),
    Residuals {
        query: Query<'a>,
        rows: Observed<'a>,
    },
    Percentiles {
        draws: ArrayView2<'a, f64>,
        level: f64,
    },
    /// `chances` has a row for each unit and `totals` one for each horizon.
    Forecast {
        chances: ArrayView2<'a, f64>,
        counts: &'a [f64],
        totals: ArrayView2<'a, f64>,
        level: f64,
    },
    Test {
        sample: Sample<'a>,
        is_interval: bool,
        method: hypothesis::Method,
        against: Option<Given<'a>>,
        seeds: Vec<u64>,
    },
    Curves {
        query: Query<'a>,
        times: Times<'a>,
        band: Option<Band>,
    },
    /// Without replicates, it is of the rows as they are.
    Resample {
        query: Query<'a>,
        measure: Measure<'a>,
        replicates: Option<Vec<Replicate<'a>>>,
    },
    /// Each point's hazard over that of its reference, which is numbered from 0.
    Contrasts {
        query: Query<'a>,
        references: Vec<usize>,
    },
    BootstrapBand {
        times: &'a [f64],
        survival: &'a [f64],
        draws: ArrayView2<'a, f64>,
        band: percentile::Request,
    },
    Widen {
        query: Query<'a>,
        curves: Vec<States<'a>>,
        pilots: Vec<&'a [f64]>,
    },
    Diagnostics {
        is_interval: bool,
        sample: Sample<'a>,
        times: &'a [f64],
        hazards: ArrayView2<'a, f64>,
    },
    Thesis {
        model: Box<KernelModel<'a>>,
        points: PointFields<'a>,
        until: f64,
        level: Option<f64>,
    },
    LifeTable {
        sample: Sample<'a>,
        breaks: &'a [f64],
    },
    Instructions,
}

pub enum Selector {
    Rule,
    CrossValidation,
    /// With a replicate for each seed.
    Bootstrap(Vec<u64>),
}

/// What is taken from the curves of a sample.
pub enum Measure<'a> {
    Survival(Vec<&'a [f64]>),
    Areas(f64),
    Answers(Question<'a>),
    Means(Question<'a>, &'a [f64]),
}

/// A model's curves at some points, from their `starts` on: one for all, or one for each.
pub struct Query<'a> {
    pub model: Box<dyn Model + 'a>,
    pub points: PointFields<'a>,
    pub starts: &'a [f64],
}

pub struct PointFields<'a> {
    covariates: ArrayView2<'a, f64>,
    design: ArrayView2<'a, f64>,
    row_designs: Vec<ArrayView2<'a, f64>>,
}

impl<'a> PointFields<'a> {
    pub fn view(&self) -> Points<'a, '_> {
        Points { covariates: self.covariates, design: self.design, row_designs: &self.row_designs }
    }
}

impl<'a> Request<'a> {
    /// Building a model may take long, so this too is for the workers.
    pub fn read(request: &'a Record<'a>, families: &[(&str, Family)], control: &Control) -> Result<Self> {
        let model = || {
            let model = request.record("model")?;
            (model.choice("family", families)?.read)(model, control)
        };
        let query = || Ok(Query { model: model()?, points: points(request)?, starts: request.numbers("start")? });
        let sample = || Sample::read(request.record("sample")?);
        Ok(match request.tag("task")? {
            "arrange" => Self::Arrange {
                exit: request.numbers("exit")?,
                entry: request.optional("entry", Record::numbers)?,
                keys: request.columns("keys")?,
                frequency: request.optional("frequency", Record::numbers)?,
            },
            "fit" => Self::Fit { family: request.choice("family", families)?, fields: request },
            "bandwidth" => Self::Bandwidth { model: model()?, selector: selector(request)? },
            "criterion" => Self::Criterion {
                model: model()?,
                candidates: request.columns("candidates")?,
                is_even: request.flag("is_even")?,
            },
            "predict" => Self::Predict { query: query()?, question: question(request)? },
            "path" => Self::Path { query: query()?, times: times(request)?, band: band(request.record("band")?)? },
            "residuals" => {
                let rows = Observed {
                    entry: request.optional("entry", Record::numbers)?,
                    exit: request.numbers("exit")?,
                    cause: request.numbers("cause")?,
                    is_interval: request.flag("is_interval")?,
                };
                Self::Residuals { query: query()?, rows }
            }
            "percentiles" => Self::Percentiles { draws: request.matrix("draws")?, level: request.number("level")? },
            "forecast" => Self::Forecast {
                chances: request.matrix("chances")?,
                counts: request.numbers("counts")?,
                totals: request.matrix("totals")?,
                level: request.number("level")?,
            },
            "test" => Self::Test {
                sample: sample()?,
                is_interval: request.flag("is_interval")?,
                method: request.choice("method", &TESTS)?,
                against: request.optional("against", Record::record)?.map(given).transpose()?,
                seeds: request.seeds("seeds")?,
            },
            "curves" => Self::Curves { query: query()?, times: times(request)?, band: band(request.record("band")?)? },
            "resample" => {
                Self::Resample { query: query()?, measure: measure(request)?, replicates: replicates(request)? }
            }
            "contrasts" => {
                let references = request.numbers("references")?.iter().map(|&point| point as usize - 1).collect();
                Self::Contrasts { query: query()?, references }
            }
            "bootstrap-band" => Self::BootstrapBand {
                times: request.numbers("time")?,
                survival: request.numbers("surv")?,
                draws: request.matrix("draws")?,
                band: bootstrap_band(request.record("band")?, request.number("size")?)?,
            },
            "widen" => Self::Widen {
                query: query()?,
                curves: request.records("curves")?.into_iter().map(states).collect::<Result<_>>()?,
                pilots: request.optional("pilots", Record::columns)?.unwrap_or_default(),
            },
            "diagnostics" => Self::Diagnostics {
                is_interval: request.flag("is_interval")?,
                sample: sample()?,
                times: request.numbers("times")?,
                hazards: request.matrix("hazards")?,
            },
            "thesis" => Self::Thesis {
                model: Box::new(KernelModel::read(request.record("model")?)?),
                points: points(request)?,
                until: request.number("until")?,
                level: request.optional("level", Record::number)?,
            },
            "life-table" => Self::LifeTable { sample: sample()?, breaks: request.numbers("breaks")? },
            "instructions" => Self::Instructions,
            _ => {
                let query = request.optional("model", Record::record)?.map(|_| query()).transpose()?;
                Self::Effects(request.choice("task", &effects::TASKS)?, request, query)
            }
        })
    }
}

fn points<'a>(request: &'a Record) -> Result<PointFields<'a>> {
    let points = request.record("points")?;
    let row_designs = points.optional("row_designs", Record::matrices)?.unwrap_or_default();
    Ok(PointFields { covariates: points.matrix("covariates")?, design: points.matrix("design")?, row_designs })
}

fn selector(request: &Record) -> Result<Selector> {
    request.variant(
        "method",
        &[
            ("rule", |_| Ok(Selector::Rule)),
            ("cv", |_| Ok(Selector::CrossValidation)),
            ("bootstrap", |request| request.seeds("seeds").map(Selector::Bootstrap)),
        ],
    )
}

fn quantity(request: &Record) -> Result<Quantity> {
    request.variant(
        "type",
        &[
            ("survival", |_| Ok(Quantity::Survival)),
            ("cumhaz", |_| Ok(Quantity::CumulativeHazard)),
            ("hazard", |request| Smoothing::read(request.record("smoothing")?).map(Quantity::Hazard)),
            ("quantile", |_| Ok(Quantity::Quantile)),
            ("rmst", |_| Ok(Quantity::RestrictedMean)),
            ("risk", |_| Ok(Quantity::Risk)),
            ("lost", |_| Ok(Quantity::TimeLost)),
        ],
    )
}

fn times<'a>(request: &'a Record) -> Result<Times<'a>> {
    request.variant(
        "rows",
        &[
            ("own", |_| Ok(Times::Own)),
            ("events", |_| Ok(Times::Events)),
            ("kept", |request| request.numbers("times").map(Times::Kept)),
            ("spanning", |request| request.numbers("times").map(Times::Spanning)),
        ],
    )
}

/// The band types, with `other` under its own `name` beside the three Wald bands.
fn band_types<T>(name: &'static str, other: T, wald: impl Fn(Transform) -> T) -> [(&'static str, T); 4] {
    [
        (name, other),
        ("log", wald(Transform::Log)),
        ("log-log", wald(Transform::LogLog)),
        ("plain", wald(Transform::Plain)),
    ]
}

fn band(band: &Record) -> Result<Option<Band>> {
    if band.tag("type")? == "none" {
        return Ok(None);
    }
    let multipliers = || Ok(Multipliers { seed: band.number("seed")? as u64, draws: band.number("draws")? as usize });
    Ok(Some(Band {
        method: band.choice("type", &band_types("likelihood", Method::Likelihood, Method::Wald))?,
        level: band.number("level")?,
        simultaneous: band.flag("simultaneous")?.then(multipliers).transpose()?,
    }))
}

fn bootstrap_band(band: &Record, effective_size: f64) -> Result<percentile::Request> {
    Ok(percentile::Request {
        transform: band.choice("type", &band_types("bootstrap", None, Some))?,
        level: band.number("level")?,
        simultaneous: band.flag("simultaneous")?,
        effective_size,
    })
}

fn banded<'a>(curve: &'a Record, values: &'static str) -> Result<Banded<'a>> {
    Ok(Banded { values: curve.numbers(values)?, lower: curve.numbers("lower")?, upper: curve.numbers("upper")? })
}

fn states<'a>(curve: &'a Record) -> Result<States<'a>> {
    let cause = |cause: &'a Record| Ok((banded(cause, "risk")?, cause.numbers("cumhaz")?));
    Ok(States {
        survival: banded(curve, "surv")?,
        causes: curve.records("causes")?.into_iter().map(cause).collect::<Result<_>>()?,
    })
}

pub fn question<'a>(request: &'a Record) -> Result<Question<'a>> {
    Ok(Question {
        quantity: quantity(request)?,
        at: request.numbers("at")?,
        starts: request.numbers("start")?,
        is_remaining: request.flag("remaining")?,
        has_tail: request.choice("tail", &[("level", false), ("weibull", true)])?,
        cause: request.optional("cause", Record::number)?.map(|cause| (cause - 1.0) as usize),
    })
}

const TESTS: [(&str, hypothesis::Method); 6] = {
    use hypothesis::Method::{Gehan, Kolmogorov, Logrank, Peto, Smirnov, WeightedKaplanMeier};
    [
        ("logrank", Logrank),
        ("gehan", Gehan),
        ("peto", Peto),
        ("weighted-km", WeightedKaplanMeier),
        ("kolmogorov", Kolmogorov),
        ("smirnov", Smirnov),
    ]
};

fn given<'a>(curve: &'a Record) -> Result<Given<'a>> {
    Ok(Given { times: curve.numbers("time")?, survival: curve.numbers("surv")? })
}

fn measure<'a>(request: &'a Record) -> Result<Measure<'a>> {
    request.variant(
        "measure",
        &[
            ("survival", |request| request.columns("times").map(Measure::Survival)),
            ("areas", |request| request.number("horizon").map(Measure::Areas)),
            ("answers", |request| question(request).map(Measure::Answers)),
            ("means", |request| Ok(Measure::Means(question(request)?, request.numbers("shares")?))),
        ],
    )
}

pub fn replicates<'a>(request: &'a Record) -> Result<Option<Vec<Replicate<'a>>>> {
    let bootstrap = |request: &'a Record| {
        let (seeds, coefficients) = (request.seeds("seeds")?, request.matrix("coefficients")?);
        let replicate = |(index, &seed)| Replicate { seed, coefficients: coefficients.index_axis_move(Axis(1), index) };
        match coefficients.ncols() == seeds.len() {
            true => Ok(Some(seeds.iter().enumerate().map(replicate).collect())),
            false => Err(Error::Field("coefficients")),
        }
    };
    request.variant("rows", &[("observed", |_| Ok(None)), ("bootstrap", bootstrap)])
}
