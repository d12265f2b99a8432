//! Martingale and deviance residuals (Therneau, Grambsch and Fleming, 1990), and Farrington's (2000) for intervals.

use crate::control::Control;
use crate::curve::life::{Alive, Life};
use crate::curve::risk_table::Scope;
use crate::curve::Knot;
use crate::data::points::Points;
use crate::error::{require, Result};
use crate::model::cox::CoxModel;
use crate::model::{map_groups, Estimate, Model};
use ndarray::Array2;

/// A row of the data for each point.
#[derive(Clone, Copy)]
pub struct Observed<'a> {
    /// For intervals, their left and right ends.
    pub entry: Option<&'a [f64]>,
    pub exit: &'a [f64],
    /// The cause of the event, from 1, or 0.
    pub cause: &'a [f64],
    pub is_interval: bool,
}

impl Observed<'_> {
    fn check(self, model: &dyn Model, points: Points) -> Result<()> {
        let mut columns = [self.exit, self.cause].into_iter().chain(self.entry);
        require(columns.all(|column| column.len() == points.count()), "each point has its row")?;
        model.check(points)
    }

    /// A row's entry, its exit, and its cause from 0 if it failed.
    fn get(self, row: usize) -> (Option<f64>, f64, Option<usize>) {
        (self.entry.map(|entry| entry[row]), self.exit[row], (self.cause[row] as usize).checked_sub(1))
    }
}

/// Each has a row for each point, and a column for each cause.
pub struct Residuals {
    pub martingale: Array2<f64>,
    pub deviance: Array2<f64>,
}

impl Residuals {
    fn new(rows: &[Vec<[f64; 2]>], model: &dyn Model) -> Self {
        let shape = (rows.len(), model.cause_count().max(1));
        let table = |kind: usize| Array2::from_shape_fn(shape, |(row, cause)| rows[row][cause][kind]);
        Self { martingale: table(0), deviance: table(1) }
    }
}

/// For rows with exit times under a Cox model, whose tied events follow Efron's rule.
pub fn of_cox(model: &CoxModel, points: Points, rows: Observed, control: &Control) -> Result<Residuals> {
    rows.check(model, points)?;
    let found = control.map(points.count(), |row| {
        let (entry, exit, cause) = rows.get(row);
        Ok(of_counts(cause, model.expected_events(points.get(row), entry, exit, cause)))
    })?;
    Ok(Residuals::new(&found, model))
}

/// From each point's curve.
pub fn residuals(model: &dyn Model, points: Points, rows: Observed, control: &Control) -> Result<Residuals> {
    rows.check(model, points)?;
    if let Some(smooth) = model.smooth_hazards() {
        let lives = smooth.lives(points, control)?;
        let found = Vec::from_iter(lives.iter().enumerate().map(|(row, (life, _))| of_life(&**life, rows, row)));
        return Ok(Residuals::new(&found, model));
    }
    let (groups, causes) = (model.alike(points, 0.0), model.cause_count());
    let ends = |row: usize| {
        let ratio = model.time_ratio(points.get(row));
        [rows.get(row).0.unwrap_or(-1.0), rows.exit[row].min(f64::MAX)].map(|time| time / ratio)
    };
    let times = |row: usize| Vec::from_iter(ends(row).into_iter().filter(|&time| time >= 0.0));
    let estimate = |members: &[usize]| {
        let mut kept: Vec<f64> = members.iter().flat_map(|&row| times(row)).collect();
        kept.sort_by(f64::total_cmp);
        let scope = Scope { kept: (causes == 0).then_some(&kept[..]), is_bare: true, ..Scope::default() };
        model.estimate(points.get(members[0]), scope, control)
    };
    let of_group = |members: &[usize], ready: Option<Estimate>| {
        let estimate = ready.map_or_else(|| estimate(members), Ok)?;
        let knots = if causes > 0 { estimate.knots() } else { Vec::new() };
        let of_causes: Vec<_> = (0..causes).map(|cause| estimate.incidence(&knots).curve(cause)).collect();
        let curves = if causes > 0 { &of_causes[..] } else { std::slice::from_ref(&estimate.curve) };
        let of_row = |&row: &usize| {
            let at_ends = curves.iter().map(|curve| ends(row).map(|time| (time >= 0.0).then(|| curve.at(time))));
            let hazard = |knot: Option<Knot>| knot.map_or(0.0, |knot| knot.cumulative_hazard);
            match rows.get(row) {
                (Some(left), exit, _) if rows.is_interval && left < exit => {
                    let survival = |knot: Option<Knot>| knot.map_or(1.0, |knot| knot.survival);
                    let of = |[first, last]: [_; 2]| {
                        of_interval(survival(first), survival(last) * f64::from(exit.is_finite()))
                    };
                    at_ends.map(of).collect()
                }
                (.., cause) => {
                    let passed = |[first, last]: [_; 2]| hazard(last) - hazard(first) * f64::from(!rows.is_interval);
                    of_counts(cause, at_ends.map(passed).collect())
                }
            }
        };
        Ok(members.iter().map(|row| (*row, of_row(row))).collect())
    };
    let mut found = vec![Vec::new(); points.count()];
    let fast = model.fast_paths().filter(|_| causes == 0);
    for (row, own) in map_groups(fast, points, &groups, Some(&times), control, of_group)? {
        found[row] = own;
    }
    Ok(Residuals::new(&found, model))
}

fn of_life(life: &dyn Life, rows: Observed, row: usize) -> Vec<[f64; 2]> {
    let ((entry, exit, failed_by), new) = (rows.get(row), Alive { life, from: 0.0, cause: None });
    match entry {
        Some(left) if rows.is_interval && left < exit => {
            let survival = |time: f64| if time.is_finite() { (-new.cumulative(time)).exp() } else { 0.0 };
            vec![of_interval(survival(left), survival(exit))]
        }
        _ => {
            let from = entry.filter(|_| !rows.is_interval).unwrap_or(0.0);
            of_counts(failed_by, (0..life.cause_count()).map(|cause| life.cumulative(cause, from, exit)).collect())
        }
    }
}

/// For each cause, with E its `expected` events and δ its status: m = δ − E, and sign(m)·√(−2·(m + δ·ln E)).
fn of_counts(failed_by: Option<usize>, expected: Vec<f64>) -> Vec<[f64; 2]> {
    let of_cause = |(cause, expected): (usize, f64)| match failed_by == Some(cause) {
        true => signed(1.0 - expected, expected - 1.0 - expected.ln()),
        false => signed(-expected, expected),
    };
    expected.into_iter().enumerate().map(of_cause).collect()
}

/// The mean of 1 − H(T) over an interval in which the survival falls from `first` to `last`.
fn of_interval(first: f64, last: f64) -> [f64; 2] {
    let entropy = |survival: f64| if survival > 0.0 { survival * survival.ln() } else { 0.0 };
    let mean = if first > last { (entropy(first) - entropy(last)) / (first - last) } else { 1.0 + first.ln() };
    signed(mean, -(first - last).ln())
}

/// The `martingale` residual, and the deviance one of a row whose log-likelihood is `short` of the highest possible.
fn signed(martingale: f64, short: f64) -> [f64; 2] {
    [martingale, (2.0 * short.max(0.0)).sqrt().copysign(martingale)]
}
