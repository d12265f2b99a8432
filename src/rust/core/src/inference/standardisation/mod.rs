//! Standardised curves: the mean curve of the same units, as one covariate takes each of several values, its arms.
//!
//! A group is one arm in one subgroup of the units. Groups are numbered by subgroup, and within that by arm.

mod arm;
pub mod contrast;
pub mod doubly_robust;
pub mod limits;
pub mod plug_in;
pub mod pooling;
mod ridge_glm;
mod weights;
mod working_model;

use crate::error::{require, Result};
use ndarray::{Array1, Array2, ArrayView1};

/// The estimates of one quantity. Each matrix has a row for each group, and a column for each time.
#[derive(Clone)]
pub struct Means {
    pub estimates: Array2<f64>,
    pub variances: Array2<f64>,
    /// A row for each two groups. No rows, if only the variances were wanted.
    pub covariances: Array2<f64>,
    /// The binomial sample size that the rows under observation are worth, whatever their outcomes.
    pub sizes: Array2<f64>,
    /// The degrees of freedom of each variance, which are infinite for independent rows.
    pub degrees_of_freedom: Array2<f64>,
}

impl Means {
    pub(crate) fn zeros(groups: usize, times: usize, has_covariances: bool) -> Self {
        let zeros = Array2::zeros((groups, times));
        Self {
            estimates: zeros.clone(),
            variances: zeros.clone(),
            covariances: Array2::zeros((if has_covariances { groups * groups } else { 0 }, times)),
            sizes: zeros,
            degrees_of_freedom: Array2::from_elem((groups, times), f64::INFINITY),
        }
    }

    /// Adds independent errors at one time. `influence` has their moves of each group's mean.
    fn add_errors(&mut self, time: usize, influence: &[ArrayView1<f64>]) {
        for (group, own) in influence.iter().enumerate() {
            self.variances[[group, time]] += own.dot(own);
            for (other, theirs) in influence.iter().enumerate().take(self.covariances.nrows()) {
                self.covariances[[group * influence.len() + other, time]] += own.dot(theirs);
            }
        }
    }

    fn covariance(&self, first: usize, second: usize, time: usize) -> f64 {
        self.covariances[[first * self.estimates.nrows() + second, time]]
    }

    /// As shares of each time's `bounds`, so that a restricted mean lies in [0, 1] as a probability does.
    fn over(&self, bounds: &[f64]) -> Self {
        let scales: Array1<f64> = bounds.iter().map(|&bound| if bound > 0.0 { bound.recip() } else { 0.0 }).collect();
        Self {
            estimates: &self.estimates * &scales,
            variances: &self.variances * &scales * &scales,
            covariances: &self.covariances * &scales * &scales,
            ..self.clone()
        }
    }

    pub fn checked(self) -> Result<Self> {
        let shapes = [&self.variances, &self.sizes, &self.degrees_of_freedom].map(|matrix| matrix.dim());
        require(shapes == [self.estimates.dim(); 3], "each mean has its error").map(|()| self)
    }
}
