//! The requests behind `export_fit()` and `import_fit()`. R holds an exported model as its JSON.

use crate::models::ModelFields;
use crate::points::PointFields;
use crate::value::ser::to_value;
use crate::value::List;
use localsurv_core::arrays::{Matrix, Numbers};
use localsurv_core::control::Control;
use localsurv_core::error::{Error, Result};
use localsurv_core::export::format::{Curve, Exported, Input, Refusal, VERSION};
use localsurv_core::export::graph::Terms;
use localsurv_core::export::{accelerated, cox, sql};
use localsurv_core::model::cox::stored::StoredHazard;
use localsurv_core::model::parametric::Form;
use serde::Deserialize;
use std::num::NonZeroUsize;

#[derive(Deserialize)]
#[serde(rename = "step", rename_all = "lowercase")]
pub enum Task<'a> {
    Cox {
        terms: Terms,
        #[serde(borrow)]
        hazards: Vec<StoredHazard<'a>>,
        may_lack: bool,
    },
    Law {
        terms: Terms,
        form: Form,
        estimates: Numbers<'a>,
    },
    /// There is a point for each baseline.
    Free {
        terms: Terms,
        model: Box<ModelFields<'a>>,
        points: PointFields<'a>,
        slopes: Numbers<'a>,
    },
    Read {
        json: String,
    },
    Score {
        json: String,
        inputs: Matrix<'a>,
        times: Numbers<'a>,
        cause: Option<NonZeroUsize>,
    },
    Sql {
        json: String,
        target: sql::Target,
    },
}

fn texts(own: &[String]) -> Vec<&str> {
    own.iter().map(String::as_str).collect()
}

fn input(own: &Input) -> List<'static> {
    List::default()
        .with("name", &own.name[..])
        .with("levels", texts(&own.levels))
        .with("range", own.range.clone())
        .with("unit", texts(own.unit.as_slice()))
        .with("kind", to_value(&own.kind))
        .with("missing", to_value(&own.missing))
}

/// What R needs to read new data, and to print.
fn described(model: &Exported) -> List<'static> {
    let gap = if let Curve::Accelerated { gap, .. } = model.curve { gap } else { 0.0 };
    List::default()
        .with("estimator", &model.about.estimator[..])
        .with("time_name", &model.about.time_name[..])
        .with("time_unit", texts(model.about.time_unit.as_slice()))
        .with("causes", texts(&model.about.causes))
        .with("times", model.about.times.clone())
        .with("grid", model.about.grid.clone())
        .with("is_on_grid", matches!(model.curve, Curve::Cox { .. }))
        .with("gap", gap)
        .with("inputs", List::unnamed(model.inputs.iter().map(input)))
}

impl Task<'_> {
    pub fn run(&self, control: &Control) -> Result<List<'static>> {
        let (new, read) = (List::default, |json| Exported::read(json).or(Err(Error::Damaged("its JSON can be read"))));
        let model = match self {
            Self::Cox { terms, hazards, may_lack } => cox::export(terms, hazards, *may_lack, control)?,
            Self::Law { terms, form, estimates } => accelerated::export_law(terms, *form, estimates)?,
            Self::Free { terms, model, points, slopes } => {
                let (fit, points) = (model.load(control)?, points.view());
                accelerated::export_free(terms, fit.model(), slopes, points.points(), control)?
            }
            Self::Read { json } => {
                return Ok(match Exported::read(json) {
                    Ok(model) => described(&model),
                    Err(Refusal::Foreign) => new().with("refusal", "foreign"),
                    Err(Refusal::Newer(own)) => {
                        new().with("refusal", "newer").with("detail", vec![own as f64, VERSION as f64])
                    }
                    Err(Refusal::Damaged(reason)) => {
                        // R's strings hold no NUL.
                        let reason = String::from_iter(reason.chars().filter(|own| !own.is_control()).take(200));
                        new().with("refusal", "damaged").with("detail", &reason[..])
                    }
                });
            }
            Self::Score { json, inputs, times, cause } => {
                let cause = cause.map(|cause| cause.get() - 1);
                return Ok(new().with("values", read(json)?.score(inputs.view(), times, cause, control)?));
            }
            Self::Sql { json, target } => {
                let statement = sql::statement(read(json)?, target)?;
                return Ok(new().with("text", &statement.text[..]).with("width", statement.width as f64));
            }
        };
        Ok(described(&model).with("json", &model.write()[..]))
    }
}
