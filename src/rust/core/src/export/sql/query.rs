//! Expressions of SQL, and the layers of a query in which they become columns.
//!
//! Only what SQLite, DuckDB, PostgreSQL and Spark all read is written. They share no name for a double and no LEAST,
//! and PostgreSQL stops where the others give NULL or 0. So `EXP(0)` makes a double, and `CASE` guards each domain.

use crate::export::format::LARGEST_EXPONENT;
use std::collections::HashMap;

/// An expression up to so long is written out wherever it is used.
const SHORT: usize = 90;
/// SQLite's parser takes few brackets within each other, and it and DuckDB no long chain of operators.
const DEEPEST: usize = 6;
const LONGEST_CHAIN: usize = 30;

#[derive(Clone)]
pub struct Expression {
    /// It needs no brackets around it.
    pub text: String,
    /// The last layer whose columns it reads.
    layer: usize,
    depth: usize,
}

impl Expression {
    pub fn column(name: String, layer: usize) -> Self {
        Self { text: name, layer, depth: 0 }
    }

    pub fn number(number: f64) -> Self {
        Self::column(if number.is_sign_negative() { format!("({number:E})") } else { format!("{number:E}") }, 0)
    }

    fn of(text: String, parts: &[&Self]) -> Self {
        let most = |read: fn(&Self) -> usize| parts.iter().map(|part| read(part)).max().unwrap_or(0);
        Self { text, layer: most(|part| part.layer), depth: 1 + most(|part| part.depth) }
    }

    /// `template` with `part` written out in place of each $a, however long it is.
    pub fn written(template: &str, part: &Self) -> Self {
        Self::of(template.replace("$a", &part.text), &[part])
    }

    pub fn joined(operator: &str, parts: &[Self]) -> Self {
        if parts.len() > LONGEST_CHAIN {
            let groups = Vec::from_iter(parts.chunks(LONGEST_CHAIN).map(|own| Self::joined(operator, own)));
            return Self::joined(operator, &groups);
        }
        if let [only] = parts {
            return only.clone();
        }
        let texts = Vec::from_iter(parts.iter().map(|part| &part.text[..]));
        Self::of(format!("({})", texts.join(operator)), &Vec::from_iter(parts))
    }

    pub fn times(&self, weight: f64) -> Self {
        match weight {
            1.0 => self.clone(),
            _ => Self { text: format!("({} * {})", Self::number(weight).text, self.text), ..*self },
        }
    }

    pub fn sum(terms: impl IntoIterator<Item = Self>) -> Self {
        let terms = Vec::from_iter(terms);
        if terms.is_empty() {
            Self::column("(0 * EXP(0))".into(), 0)
        } else {
            Self::joined(" + ", &terms)
        }
    }
}

#[derive(Default)]
pub struct Query {
    /// The columns that each layer from the first adds. Layer 0 has the inputs.
    pub layers: Vec<Vec<String>>,
    named: HashMap<String, Expression>,
}

impl Query {
    pub fn width(&self) -> usize {
        self.named.len()
    }

    /// The expression as a column, unless it is short.
    pub fn named(&mut self, own: &Expression) -> Expression {
        if own.text.len() <= SHORT {
            return own.clone();
        }
        let name = format!("lsv_{}", self.named.len() + 1);
        let add = || {
            self.layers.resize(self.layers.len().max(own.layer + 1), Vec::new());
            self.layers[own.layer].push(format!("{} AS {name}", own.text));
            Expression::column(name, own.layer + 1)
        };
        self.named.entry(own.text.clone()).or_insert_with(add).clone()
    }

    /// `template` with the `parts` in place of $a, $b and so on. They hold no text of the user's, and so no `$`.
    pub fn fill(&mut self, template: &str, parts: &[&Expression]) -> Expression {
        let (mut text, mut used) = (template.to_owned(), Vec::new());
        for (part, letter) in parts.iter().zip('a'..) {
            let mark = format!("${letter}");
            let is_named = template.matches(&mark).count() > 1 || part.depth > DEEPEST;
            let part = if is_named { self.named(part) } else { (*part).clone() };
            text = text.replace(&mark, &part.text);
            used.push(part);
        }
        Expression::of(text, &Vec::from_iter(&used))
    }

    pub fn clamped(&mut self, own: &Expression, least: f64, most: f64) -> Expression {
        let ends = [least, most].map(Expression::number);
        self.fill("CASE WHEN $a < $b THEN $b WHEN $a > $c THEN $c ELSE $a END", &[own, &ends[0], &ends[1]])
    }

    pub fn held_exp(&mut self, own: &Expression) -> Expression {
        let held = self.clamped(own, -LARGEST_EXPONENT, LARGEST_EXPONENT);
        self.fill("EXP($a)", &[&held])
    }

    /// The option whose range holds `key`: `edges` rise, and each begins the range of the option after it.
    pub fn search(&mut self, key: &Expression, edges: &[f64], options: &[Expression]) -> Expression {
        fn branch(key: &str, edges: &[f64], options: &[Expression]) -> String {
            let size = options.len().div_ceil(8);
            let mut text = "CASE".to_owned();
            for first in (0..options.len()).step_by(size) {
                let last = options.len().min(first + size) - 1;
                let own = match first == last {
                    true => options[first].text.clone(),
                    false => branch(key, &edges[first..last], &options[first..=last]),
                };
                text += &match edges.get(last) {
                    Some(&edge) => format!(" WHEN {key} < {} THEN {own}", Expression::number(edge).text),
                    None => format!(" WHEN {key} IS NOT NULL THEN {own} END"),
                };
            }
            text
        }
        let key = self.named(key);
        let parts = Vec::from_iter(options.iter().chain([&key]));
        Expression::of(branch(&key.text, edges, options), &parts)
    }

    /// The option with this `number` from 1, or NULL.
    pub fn choose(&mut self, number: &Expression, options: &[Expression]) -> Expression {
        let (number, null) = (self.named(number), [Expression::column("NULL".into(), 0)]);
        if options.len() > 16 {
            let edges = Vec::from_iter((0..=options.len()).map(|place| place as f64 + 0.5));
            return self.search(&number, &edges, &[&null, options, &null].concat());
        }
        let cases = options.iter().zip(1..).map(|(own, place)| format!("WHEN {place} THEN {} ", own.text));
        let text = format!("CASE {} {}END", number.text, String::from_iter(cases));
        Expression::of(text, &Vec::from_iter(options.iter().chain([&number])))
    }
}

/// Numbers as the options of a `CASE`. The first makes all of them doubles.
pub fn doubles(numbers: &[f64]) -> Vec<Expression> {
    let mut options = Vec::from_iter(numbers.iter().copied().map(Expression::number));
    options.iter_mut().take(1).for_each(|first| first.text = format!("({} * EXP(0))", first.text));
    options
}

/// Horner's rule, for coefficients from the lowest power on.
pub fn polynomial(at: &Expression, coefficients: &[f64]) -> Expression {
    let mut numbers = coefficients.iter().rev().map(|&own| Expression::number(own).text);
    let first = numbers.next().unwrap_or_default();
    Expression::of(numbers.fold(first, |sum, own| format!("({sum} * {} + {own})", at.text)), &[at])
}
