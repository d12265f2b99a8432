//! The variances of ln S and H: Greenwood's and Aalen's sums for weighted rows, plus the error of a regression.

use crate::control::Control;
use crate::curve::risk_table::RiskTable;
use crate::error::Result;
use ndarray::Array2;

/// Entry k of each field holds after k steps.
pub struct Variance {
    /// var(ln S). Infinite once S is 0.
    pub log_survival: Vec<f64>,
    pub cumulative_hazard: Vec<f64>,
    /// The part of var(ln S) that has independent increments.
    pub sampling: Vec<f64>,
    /// How ln S moves with independent standard normal errors in a regression: a row's squared length is that
    /// regression's part of var(ln S).
    pub model: Array2<f64>,
}

impl Variance {
    pub fn new(table: &RiskTable, control: &Control) -> Result<Self> {
        let zeros = vec![0.0; table.steps.len() + 1];
        let mut variance = Self {
            log_survival: zeros.clone(),
            cumulative_hazard: zeros.clone(),
            model: Array2::zeros((zeros.len(), table.event_noise.ncols())),
            sampling: zeros,
        };
        let (mut sampling, mut hazard) = (0.0, 0.0);
        for (index, (step, detail)) in table.steps.iter().zip(&table.details).enumerate() {
            control.check_at(index)?;
            if step.events > 0.0 {
                let exposed = step.survivors + step.events;
                hazard += detail.unit / exposed * (step.events / exposed);
                sampling += match step.survivors > 0.0 {
                    true => detail.unit / step.survivors * (detail.share_scatter / step.survivors),
                    false => f64::INFINITY,
                };
            }
            let mut model = 0.0;
            for column in 0..variance.model.ncols() {
                let gain = if step.survivors > 0.0 { table.event_noise[[index, column]] / step.survivors } else { 0.0 };
                let sum = variance.model[[index, column]] + gain;
                variance.model[[index + 1, column]] = sum;
                model += sum * sum;
            }
            variance.sampling[index + 1] = sampling;
            variance.log_survival[index + 1] = sampling + model;
            variance.cumulative_hazard[index + 1] = hazard + model;
        }
        Ok(variance)
    }
}
