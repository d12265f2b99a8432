//! Each column of a design as a product of main columns and of the index.

use super::{DerivedColumns, Design};
use crate::error::{require, Result};

pub struct Monomial {
    pub factors: [Option<usize>; 2],
    /// Of the index.
    pub power: usize,
    /// Of the polynomial of time.
    pub degree: usize,
}

impl Design {
    /// The designs that effects are reported from have none, as their products are of bounded columns.
    pub fn monomials(&self) -> Result<Vec<Monomial>> {
        require(self.straight.is_empty(), "the design is one that predicts")?;
        let of_degree = |degree: usize| {
            self.by_degree[degree].clone().map(move |own| Monomial { factors: [Some(own), None], power: 0, degree })
        };
        let mut monomials = Vec::from_iter((0..self.by_degree.len()).flat_map(of_degree));
        let DerivedColumns { ones, copies, products, indexed } = &self.derived;
        let derived = (ones.iter().map(std::slice::from_ref))
            .chain(copies.iter().map(|own| &own[..]))
            .chain(products.iter().map(|own| &own[..]));
        for columns in derived {
            monomials[columns[0] as usize].factors = [1, 2].map(|place| columns.get(place).map(|&own| own as usize));
        }
        indexed.iter().for_each(|&column| monomials[column as usize].power += 1);
        Ok(monomials)
    }
}
