//! Estimates that carry their derivatives.

/// An estimate, with its derivative by each row's weight.
pub struct Linear {
    pub value: f64,
    pub influence: Vec<f64>,
}

impl Linear {
    /// A function of it, which has this `value` and `slope`.
    pub fn mapped(&self, value: f64, slope: f64) -> Self {
        Self { value, influence: self.influence.iter().map(|own| slope * own).collect() }
    }

    pub fn joined(&self, other: &Self, value: f64, slopes: [f64; 2]) -> Self {
        let influence = self.influence.iter().zip(&other.influence);
        Self { value, influence: influence.map(|(own, other)| slopes[0] * own + slopes[1] * other).collect() }
    }

    pub fn less(&self, other: &Self) -> Self {
        self.joined(other, self.value - other.value, [1.0, -1.0])
    }

    pub fn over(&self, other: &Self) -> Self {
        let ratio = self.value / other.value;
        self.joined(other, ratio, [1.0 / other.value, -ratio / other.value])
    }
}
