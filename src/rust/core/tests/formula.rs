//! A model may be a formula, with neither rows nor steps.

use localsurv_core::control::Control;
use localsurv_core::curve::quantity::{Quantity, Question};
use localsurv_core::curve::risk_table::{RiskTable, Scope};
use localsurv_core::curve::{support::Support, Curve, Formula, Knot};
use localsurv_core::data::points::{Point, Points};
use localsurv_core::error::Result;
use localsurv_core::inference::predict::predict;
use localsurv_core::model::{Estimate, Model};

/// The unit exponential law, whose times a point's covariate multiplies.
struct Exponential;

impl Formula for Exponential {
    fn at(&self, time: f64) -> Knot {
        Knot { time, survival: (-time).exp(), cumulative_hazard: time, area: 1.0 - (-time).exp() }
    }

    fn hazard(&self, _: f64) -> f64 {
        1.0
    }

    fn quantile(&self, probability: f64) -> f64 {
        -(1.0 - probability).ln()
    }
}

impl Model for Exponential {
    fn check(&self, _: Points) -> Result<()> {
        Ok(())
    }

    fn cause_count(&self) -> usize {
        0
    }

    fn estimate(&self, point: Point, _: Scope, _: &Control) -> Result<Estimate> {
        let table = RiskTable { support: Support::unlimited(), ..RiskTable::default() };
        Ok(Estimate::new(Curve::of_formula(0.0, Self).rescaled(point.covariates[0]), table, 0.0))
    }
}

#[test]
fn an_exponential_law_answers_every_question() {
    let (mean, fallen) = (ndarray::array![[4.0]], (-0.5_f64).exp());
    for (quantity, at, expected) in [
        (Quantity::Survival, 2.0, fallen),
        (Quantity::CumulativeHazard, 2.0, 0.5),
        (Quantity::Hazard(None), 2.0, 0.25),
        (Quantity::RestrictedMean, 2.0, 4.0 * (1.0 - fallen)),
        (Quantity::Quantile, 0.5, 4.0 * 2_f64.ln()),
    ] {
        let found = predict(&Exponential, Points::at(mean.view()), Question::new(quantity, &[at]), &Control::default());
        assert!((found.unwrap().values[[0, 0]] - expected).abs() < 1e-12);
    }
    let curve = Curve::of_formula(0.0, Exponential);
    assert!((curve.area_between(&curve.rescaled(2.0), 40.0) - 1.0).abs() < 1e-3);
}
