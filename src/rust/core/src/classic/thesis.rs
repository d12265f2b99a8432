//! The numbers of the script in Gebauer's thesis (2015, appendix C), whose band differs from the one in its text.

use crate::control::Control;
use crate::data::arrange::not_after;
use crate::data::points::Point;
use crate::error::{require, Result};
use crate::inference::band::critical_value;
use crate::model::kernel::KernelModel;
use std::f64::consts::PI;

/// The script's bracket for the upper root, and its distance from the pole of the lower one.
const LARGEST_ROOT: f64 = 1000.0;
const PRECISION: f64 = 1e-6;

/// One distinct time.
#[derive(Clone, Copy, Default)]
pub struct Row {
    pub time: f64,
    pub at_risk: f64,
    pub events: f64,
    pub censored: f64,
    pub survival: f64,
    /// NaN without a band.
    pub lower: f64,
    pub upper: f64,
    /// The later rows' sum of their probability of an event times their share of the kernel weight.
    later: f64,
}

/// S̃ at each distinct time up to `until`, with the band at `level`.
pub fn curve(model: &KernelModel, point: Point, until: f64, level: Option<f64>, control: &Control) -> Result<Vec<Row>> {
    let sample = &model.sample;
    let fits = point.covariates.len() == sample.covariates.len() && point.design.len() == model.point_design_size();
    require(fits, "the point has the model's covariates")?;
    let probabilities = model.event_probabilities(point);
    // The script's constant depends on the kernel's size, so these weights are not rescaled.
    let mut kernel = vec![PI.powi(-(sample.covariates.len() as i32)); sample.rows()];
    for axis in &model.kernel.axes {
        for (weight, value) in kernel.iter_mut().zip(&sample.covariates[axis.column][..]) {
            *weight /= 1.0 + ((value - point.covariates[axis.column]) / axis.bandwidth).powi(2);
        }
    }
    let total: f64 = kernel.iter().zip(&sample.frequency[..]).map(|(weight, frequency)| weight * frequency).sum();
    let modified = |row: usize| {
        kernel[row] * if sample.status[row] == 1.0 { probabilities[row] } else { 1.0 - probabilities[row] }
    };

    let (mut rows, mut end) = (Vec::new(), sample.rows());
    let (mut at_risk, mut weight_at_risk, mut later) = (0.0, 0.0, 0.0);
    for tie in sample.exit.chunk_by(|left, right| left == right).rev() {
        let members = end - tie.len()..end;
        let sum =
            |term: &dyn Fn(usize) -> f64| members.clone().map(|row| sample.frequency[row] * term(row)).sum::<f64>();
        let (exits, events) = (sum(&|_| 1.0), sum(&|row| sample.status[row]));
        (at_risk, weight_at_risk) = (at_risk + exits, weight_at_risk + sum(&modified));
        // One factor for each row: the script does not group ties.
        let factor = |row: usize| (1.0 - modified(row) / weight_at_risk).max(0.0).powf(sample.frequency[row]);
        let survival = if rows.is_empty() { 0.0 } else { members.clone().map(factor).product() };
        let censored = exits - events;
        rows.push(Row { time: tie[0], at_risk, events, censored, survival, lower: f64::NAN, upper: f64::NAN, later });
        later += sum(&|row| probabilities[row] * kernel[row] / total);
        end = members.start;
    }
    rows.reverse();
    rows.truncate(rows.partition_point(|row| not_after(row.time, until)));
    for index in 1..rows.len() {
        rows[index].survival *= rows[index - 1].survival;
    }

    let Some(critical) = level.map(critical_value) else { return Ok(rows) };
    let band = Band { whole: later, constant: 2.0 * PI * total, critical };
    let chunks: Vec<&[Row]> = rows.chunks(256).collect();
    let with_limits = |index: usize| Ok(chunks[index].iter().map(|row| band.around(*row)).collect::<Vec<_>>());
    Ok(control.map(chunks.len(), with_limits)?.concat())
}

struct Band {
    /// `Row::later` before the first row.
    whole: f64,
    constant: f64,
    critical: f64,
}

impl Band {
    /// The script's sums over earlier rows telescope, and leave only `whole` and the row's `later`.
    fn around(&self, row: Row) -> Row {
        let primitive = |weight: f64, root: f64| if weight > 0.0 { weight * (1.0 + root / weight).ln() } else { 0.0 };
        let excess =
            |root| 2.0 * self.constant * (primitive(self.whole, root) - primitive(row.later, root)) - self.critical;
        let limit = |root: f64| (row.later + root) / (self.whole + root);
        let lower = if row.later > PRECISION { limit(bisect(excess, PRECISION - row.later, 0.0)) } else { 0.0 };
        Row { lower, upper: limit(bisect(excess, 0.0, LARGEST_ROOT)), ..row }
    }
}

/// The last midpoint of a bisection. Without a change of sign it ends at `high`.
fn bisect(function: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    let (positive_at_low, mut middle) = (function(low) > 0.0, low.midpoint(high));
    while high - low > 2.0 * PRECISION {
        middle = low.midpoint(high);
        if (function(middle) > 0.0) == positive_at_low {
            low = middle;
        } else {
            high = middle;
        }
    }
    middle
}
