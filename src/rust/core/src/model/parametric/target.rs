//! A number that follows from the coefficients, on a scale where it is unbounded and nearly linear in them.

use super::law::{LOCATION, SHAPE};
use super::scoring::{Laws, ParametricModel};
use ndarray::{Array1, Array2, ArrayView1};

/// The step of the finite differences in z, ν and κ.
const STEP: f64 = 1e-3;

#[derive(Clone, Copy)]
pub enum Target<'a> {
    /// A sum of the coefficients, with these weights.
    Contrast(ArrayView1<'a, f64>),
    /// A function of the laws at a row of the design.
    AtPoint(ArrayView1<'a, f64>, &'a (dyn Fn(&Laws) -> f64 + Sync)),
}

/// A target's value, gradient and Hessian.
pub struct Tangent {
    pub value: f64,
    pub gradient: Array1<f64>,
    pub hessian: Array2<f64>,
}

impl Tangent {
    pub fn is_finite(&self) -> bool {
        (self.value + self.gradient.sum() + self.hessian.sum()).is_finite()
    }
}

impl Target<'_> {
    pub fn value(self, model: &ParametricModel, coefficients: &Array1<f64>) -> f64 {
        match self {
            Self::Contrast(weights) => weights.dot(coefficients),
            Self::AtPoint(row, read) => read(&model.laws_of(coefficients, row)),
        }
    }

    /// At a point, the differences are taken in the few predictors, whatever the number of coefficients.
    pub fn tangent(self, model: &ParametricModel, coefficients: &Array1<f64>) -> Tangent {
        let (value, form, size) = (self.value(model, coefficients), model.form, coefficients.len());
        let (row, read) = match self {
            Self::AtPoint(row, read) => (row, read),
            Self::Contrast(own) => {
                return Tangent { value, gradient: own.to_owned(), hessian: Array2::zeros((size, size)) }
            }
        };
        let laws = model.laws_of(coefficients, row).0;
        let free = Vec::from_iter((0..3 * laws.len()).filter(|place| !form.columns(place % 3).is_empty()));
        let step =
            |place: usize| STEP * if place % 3 == LOCATION { (-laws[place / 3].predictors[SHAPE]).exp() } else { 1.0 };
        let moved = |places: &[usize], sign: f64| {
            let mut laws = laws.clone();
            places.iter().for_each(|&place| laws[place / 3].predictors[place % 3] += sign * step(place));
            read(&Laws(laws)) - value
        };
        let (mut slopes, mut seconds) = (vec![0.0; 3 * laws.len()], Array2::zeros((3 * laws.len(), 3 * laws.len())));
        let mut bends = slopes.clone();
        for (index, &place) in free.iter().enumerate() {
            let (up, down) = (moved(&[place], 1.0), moved(&[place], -1.0));
            (slopes[place], bends[place]) = ((up - down) / (2.0 * step(place)), up + down);
            seconds[[place, place]] = bends[place] / step(place).powi(2);
            for &other in &free[..index] {
                let both = moved(&[place, other], 1.0) + moved(&[place, other], -1.0) - bends[place] - bends[other];
                seconds[[place, other]] = both / (2.0 * step(place) * step(other));
                seconds[[other, place]] = seconds[[place, other]];
            }
        }
        let width = form.width();
        let (owner, column) =
            (|own: usize| 3 * (own / width) + form.predictor_of(own % width), |own: usize| row[own % width]);
        Tangent {
            value,
            gradient: Array1::from_shape_fn(size, |own| slopes[owner(own)] * column(own)),
            hessian: Array2::from_shape_fn((size, size), |(a, b)| {
                seconds[[owner(a), owner(b)]] * column(a) * column(b)
            }),
        }
    }
}
