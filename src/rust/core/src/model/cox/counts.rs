//! The plain risk table of each stratum, made when it is first needed.

use crate::control::Control;
use crate::curve::risk_table::{RiskTable, Scope, Weighting};
use crate::data::sample::Sample;
use crate::error::Result;
use std::sync::OnceLock;

pub struct Counts<'a> {
    pub sample: Sample<'a>,
    entry_order: Vec<u32>,
    /// Each row's stratum from 1. Empty if there is one.
    strata: &'a [f64],
    tables: Vec<OnceLock<Result<Stratum>>>,
}

pub struct Stratum {
    pub table: RiskTable,
    /// Of all causes.
    pub event_times: Vec<f64>,
}

impl<'a> Counts<'a> {
    pub fn new(sample: Sample<'a>, strata: &'a [f64], count: usize) -> Self {
        Self {
            entry_order: sample.entry_order(),
            sample,
            strata,
            tables: (0..count).map(|_| OnceLock::new()).collect(),
        }
    }

    pub fn of(&self, stratum: usize, control: &Control) -> Result<&Stratum> {
        let make = || {
            let is_own = |row: usize| self.strata.get(row).is_none_or(|&own| own as usize == stratum + 1);
            let weights: Vec<f64> = (0..self.sample.rows()).map(|row| f64::from(is_own(row))).collect();
            let weighting = Weighting { weights: &weights, shares: &self.sample.status, proper: false };
            let table = RiskTable::new(
                &self.sample,
                &self.entry_order,
                &weighting,
                Scope { detailed: true, ..Scope::default() },
                control,
            )?;
            Ok(Stratum {
                event_times: table.steps.iter().filter(|step| step.events > 0.0).map(|step| step.time).collect(),
                table,
            })
        };
        self.tables[stratum].get_or_init(make).as_ref().map_err(Clone::clone)
    }
}
