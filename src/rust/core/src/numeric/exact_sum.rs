//! A sum that carries its rounding error, so that a small difference of large sums keeps its digits.

#[derive(Clone, Copy, Default)]
pub struct ExactSum {
    sum: f64,
    error: f64,
}

impl ExactSum {
    /// Knuth's two-sum.
    #[inline]
    pub fn add(&mut self, term: f64) {
        let sum = self.sum + term;
        let taken = sum - self.sum;
        self.error += (self.sum - (sum - taken)) + (term - taken);
        self.sum = sum;
    }

    #[inline]
    pub fn value(self) -> f64 {
        self.sum + self.error
    }

    #[inline]
    pub fn since(self, earlier: Self) -> f64 {
        (self.sum - earlier.sum) + (self.error - earlier.error)
    }

    /// 0, and then the sum after each of `terms`.
    pub fn running(terms: &[f64]) -> Vec<Self> {
        let mut sums = vec![Self::default(); terms.len() + 1];
        for (index, &term) in terms.iter().enumerate() {
            sums[index + 1] = sums[index];
            sums[index + 1].add(term);
        }
        sums
    }
}
