//! Any model of steps, with hazards that are smooth and go on beyond the data. Tails and forecasts rest on it.
//!
//! A point's hazard is a smooth baseline, which is fitted to all rows, times the model's own ratio for that point.
//!
//! | file | has |
//! |---|---|
//! | `rows`, `exposure` | the rows on log time, and their likelihood |
//! | `baseline`, `strata` | a baseline's prior and posterior, and those of strata |
//! | `broken_line`, `smoothing` | a point's ratio and its life |

mod baseline;
mod broken_line;
mod exposure;
mod rows;
mod smoothing;
mod strata;

pub use smoothing::Smoothing;

use super::{Estimate, FastPaths, FollowUp, Model, SmoothHazards};
use crate::control::Control;
use crate::curve::life::Life;
use crate::curve::risk_table::Scope;
use crate::curve::support::Support;
use crate::data::points::{Point, Points};
use crate::error::Result;
use crate::numeric::random::generator;
use std::sync::Arc;
use strata::{Lines, Strata};

pub struct Smoothed<M> {
    pub steps: M,
    smoothing: Arc<Smoothing>,
    lines: Vec<Lines>,
    /// Only beyond the data do the smooth hazards answer.
    is_tail: bool,
}

/// What holds a model.
pub trait HasModel: Sync {
    fn model(&self) -> &dyn Model;
}

impl HasModel for Box<dyn Model + '_> {
    fn model(&self) -> &dyn Model {
        &**self
    }
}

/// What makes a replicate of a model of steps into one of the smoothed model.
#[derive(Clone, Copy)]
pub struct Smoother<'a> {
    smoothing: &'a Arc<Smoothing>,
    is_tail: bool,
}

impl<M: HasModel> Smoothed<M> {
    pub fn new(steps: M, smoothing: Smoothing, is_tail: bool) -> Self {
        Self {
            steps,
            lines: smoothing.causes.iter().map(Strata::estimate).collect(),
            smoothing: smoothing.into(),
            is_tail,
        }
    }

    pub fn smoother(&self) -> Smoother<'_> {
        Smoother { smoothing: &self.smoothing, is_tail: self.is_tail }
    }
}

impl Smoother<'_> {
    /// The `replicate` of this `seed`, with baselines that are drawn independently of it.
    pub fn draw<'a>(self, replicate: Box<dyn Model + 'a>, seed: u64) -> Box<dyn Model + 'a> {
        let random = &mut generator(!seed);
        let lines = self.smoothing.causes.iter().map(|strata| strata.draw(random)).collect();
        Box::new(Smoothed { steps: replicate, smoothing: self.smoothing.clone(), lines, is_tail: self.is_tail })
    }
}

impl<M: HasModel> Model for Smoothed<M> {
    fn check(&self, points: Points) -> Result<()> {
        self.steps.model().check(points)
    }

    fn cause_count(&self) -> usize {
        self.steps.model().cause_count()
    }

    fn estimate(&self, point: Point, scope: Scope, control: &Control) -> Result<Estimate> {
        self.steps.model().estimate(point, scope, control)
    }

    fn time_ratio(&self, point: Point) -> f64 {
        self.steps.model().time_ratio(point)
    }

    fn alike(&self, points: Points, start: f64) -> Vec<Vec<usize>> {
        self.steps.model().alike(points, start)
    }

    fn follow_up(&self) -> Option<&dyn FollowUp> {
        self.steps.model().follow_up()
    }

    fn smooth_hazards(&self) -> Option<&dyn SmoothHazards> {
        Some(self)
    }
}

impl<M: HasModel> SmoothHazards for Smoothed<M> {
    fn lives(&self, points: Points, control: &Control) -> Result<Vec<(Box<dyn Life + '_>, Support)>> {
        self.smoothing.lives(self.steps.model(), &self.lines, points, control)
    }

    fn handover(&self) -> f64 {
        self.smoothing.reach.thin_from * f64::from(self.is_tail)
    }

    fn paths_before_handover(&self) -> Option<&dyn FastPaths> {
        self.steps.model().fast_paths()
    }
}
