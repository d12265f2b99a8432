//! Builds a model's list of values. Equal ones are kept once, and tables of one factor are added up.

use super::format::{About, Curve, Exported, Input, Op, Slot, Value};
use crate::error::{require, Result};
use serde::Deserialize;
use std::collections::{BTreeMap, HashMap};

/// What the formula makes of the inputs.
#[derive(Deserialize)]
pub struct Terms {
    pub about: About,
    inputs: Vec<Input>,
    values: Vec<Value>,
    needed: Vec<Slot>,
    /// The columns of a point's design, as the fitted model reads them.
    design: Vec<Slot>,
    stratum: Slot,
    until: Option<Slot>,
    /// The cause of each hazard.
    pub causes: Vec<usize>,
}

pub struct Graph<'a> {
    pub terms: &'a Terms,
    pub design: Vec<Slot>,
    pub stratum: Slot,
    pub until: Option<Slot>,
    needed: Vec<Slot>,
    values: Vec<Value>,
    known: HashMap<(Op, Vec<Slot>, Vec<u64>), Slot>,
}

impl<'a> Graph<'a> {
    pub fn new(terms: &'a Terms) -> Result<Self> {
        let (design, needed, values, known) = Default::default();
        let mut graph = Self { terms, design, stratum: 0, until: None, needed, values, known };
        let mut slots = Vec::from_iter(0..terms.inputs.len());
        for value in &terms.values {
            require(value.is_sound(slots.len()), "the terms are sound")?;
            let of = Vec::from_iter(value.of.iter().map(|&slot| slots[slot]));
            slots.push(match value.op {
                Op::Sum => graph.sum(of.iter().copied().zip(value.numbers.iter().copied()), value.numbers[of.len()]),
                Op::Fill => graph.fill(of[0], value.numbers[0]),
                Op::Lookup => graph.lookup(of[0], value.numbers.clone()),
                _ => graph.add(Value { of, ..value.clone() }),
            });
        }
        let mut read = terms.design.iter().chain(&terms.needed).chain(&terms.until).chain([&terms.stratum]);
        require(read.all(|&slot| slot < slots.len()), "the design has its values")?;
        let moved = |own: &[Slot]| own.iter().map(|&slot| slots[slot]).collect();
        (graph.design, graph.needed) = (moved(&terms.design), moved(&terms.needed));
        (graph.stratum, graph.until) = (slots[terms.stratum], terms.until.map(|slot| slots[slot]));
        Ok(graph)
    }

    fn value(&self, slot: Slot) -> Option<&Value> {
        self.values.get(slot.checked_sub(self.terms.inputs.len())?)
    }

    pub fn add(&mut self, value: Value) -> Slot {
        let bits = value.numbers.iter().chain(value.polynomials.iter().flatten()).map(|number| number.to_bits());
        *self.known.entry((value.op, value.of.clone(), bits.collect())).or_insert_with(|| {
            self.values.push(value);
            self.terms.inputs.len() + self.values.len() - 1
        })
    }

    pub fn apply(&mut self, op: Op, of: &[Slot], numbers: Vec<f64>) -> Slot {
        self.add(Value { op, of: of.to_vec(), numbers, polynomials: Vec::new() })
    }

    pub fn constant(&mut self, number: f64) -> Slot {
        self.apply(Op::Sum, &[], vec![number])
    }

    fn as_constant(&self, slot: Slot) -> Option<f64> {
        self.value(slot).filter(|own| own.of.is_empty()).map(|own| own.numbers[0])
    }

    fn as_lookup(&self, slot: Slot) -> Option<(Slot, &[f64])> {
        self.value(slot).filter(|own| own.op == Op::Lookup).map(|own| (own.of[0], &own.numbers[..]))
    }

    pub fn lookup(&mut self, level: Slot, table: Vec<f64>) -> Slot {
        let through = |(inner, own): (Slot, &[f64])| {
            let entry = |&level: &f64| table.get((level as usize).checked_sub(1)?).copied();
            Some((inner, own.iter().map(entry).collect::<Option<Vec<_>>>()?))
        };
        let (level, table) = self.as_lookup(level).and_then(through).unwrap_or((level, table));
        self.apply(Op::Lookup, &[level], table)
    }

    pub fn fill(&mut self, slot: Slot, number: f64) -> Slot {
        let Some((level, table)) = self.as_lookup(slot) else { return self.apply(Op::Fill, &[slot], vec![number]) };
        let table = [table, &[number]].concat();
        let level = self.apply(Op::Fill, &[level], vec![table.len() as f64]);
        self.apply(Op::Lookup, &[level], table)
    }

    /// Σ weight·value + `constant`.
    pub fn sum(&mut self, terms: impl IntoIterator<Item = (Slot, f64)>, mut constant: f64) -> Slot {
        let (mut kept, mut tables) = (Vec::new(), BTreeMap::<_, Vec<f64>>::new());
        for (slot, weight) in terms.into_iter().filter(|term| term.1 != 0.0) {
            if let Some(number) = self.as_constant(slot) {
                constant += weight * number;
            } else if let Some((level, table)) = self.as_lookup(slot) {
                let sums = tables.entry((level, table.len())).or_insert_with(|| vec![0.0; table.len()]);
                sums.iter_mut().zip(table).for_each(|(sum, entry)| *sum += weight * entry);
            } else {
                kept.push((slot, weight));
            }
        }
        let is_one_table = kept.is_empty() && tables.len() == 1;
        for ((level, _), mut table) in tables {
            if is_one_table {
                table.iter_mut().for_each(|entry| *entry += constant);
                constant = 0.0;
            }
            kept.push((self.apply(Op::Lookup, &[level], table), 1.0));
        }
        if let ([(slot, 1.0)], 0.0) = (&kept[..], constant) {
            return *slot;
        }
        let (of, weights): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
        self.apply(Op::Sum, &of, [weights, vec![constant]].concat())
    }

    pub fn product(&mut self, left: Slot, right: Slot) -> Slot {
        match (self.as_constant(left), self.as_constant(right)) {
            (Some(number), _) => self.sum([(right, number)], 0.0),
            (_, Some(number)) => self.sum([(left, number)], 0.0),
            _ => self.apply(Op::Product, &[left, right], Vec::new()),
        }
    }

    /// The model, with only the values that its answers read.
    pub fn finish(self, curve: Curve) -> Result<Exported> {
        let (Terms { about, inputs, .. }, first) = (self.terms, self.terms.inputs.len());
        let mut model = Exported::new(about.clone(), inputs.clone(), self.needed, self.until, curve);
        let mut is_read = vec![false; first + self.values.len()];
        model.roots().into_iter().for_each(|slot| is_read[*slot] = true);
        for (place, value) in self.values.iter().enumerate().rev() {
            if is_read[first + place] {
                value.of.iter().for_each(|&slot| is_read[slot] = true);
            }
        }
        let mut moved = Vec::from_iter(0..first);
        for mut value in self.values {
            value.of.iter_mut().for_each(|slot| *slot = moved[*slot]);
            let is_kept = is_read[moved.len()];
            moved.push(first + model.values.len());
            model.values.extend(is_kept.then_some(value));
        }
        model.roots().into_iter().for_each(|slot| *slot = moved[*slot]);
        model.checked()
    }
}
