//! An exported model as one query.
//!
//! Each input becomes a key: its number, its level's number, `ABSENT`, or NULL if the row has no answer. Layers of
//! columns follow. A planner that merged them would copy each expression into all its uses, and so they are kept apart.

mod curves;
mod query;

use super::format::{Exported, Input, Kind, Missing, Op, Value, LARGEST_INPUT};
use crate::error::{require, Result};
use query::{doubles, polynomial, Expression, Query};
use serde::Deserialize;

const ABSENT: &str = "1E200";

/// Names and levels come quoted.
#[derive(Deserialize)]
pub struct Target {
    table: String,
    /// For each input.
    columns: Vec<String>,
    levels: Vec<Vec<String>>,
    /// The greatest ratio of two causes' shapes to allow for.
    shape_ratio: f64,
    /// Without it, the distinct inputs are scored, and joined to the table.
    known: Option<KnownTable>,
}

#[derive(Deserialize)]
pub struct KnownTable {
    columns: Vec<String>,
    /// The clause that keeps this engine from merging a layer with the next.
    fence: String,
}

pub struct Statement {
    pub text: String,
    /// The columns of its widest layer, beside the table's own.
    pub width: usize,
}

fn key(input: &Input, column: &str, levels: &[String]) -> String {
    let column = format!("t.{column}");
    let text = format!("CAST({column} AS VARCHAR(4000))");
    let lacks = match input.kind {
        _ if input.missing == Missing::Refused => String::new(),
        Kind::Text => format!("WHEN {column} IS NULL OR TRIM({text}) = '' THEN {ABSENT} "),
        _ => format!("WHEN {column} IS NULL THEN {ABSENT} "),
    };
    let (subject, options) = match input.kind {
        // In SQLite, text lies outside any range of numbers.
        Kind::Number => {
            let is_number = format!("{column} BETWEEN -{LARGEST_INPUT:E} AND {LARGEST_INPUT:E}");
            return format!("CASE {lacks}WHEN {is_number} THEN {column} * EXP(0) END");
        }
        Kind::Text => (text, levels.to_vec()),
        Kind::Code => (column, input.codes().map(|code| Expression::number(code).text).collect()),
        Kind::Logical => (format!("CAST({column} AS VARCHAR(5))"), Vec::new()),
    };
    let cases = match input.kind {
        Kind::Logical => "WHEN 'false' THEN 1 WHEN '0' THEN 1 WHEN 'true' THEN 2 WHEN '1' THEN 2 ".into(),
        _ => String::from_iter(options.iter().zip(1..).map(|(own, level)| format!("WHEN {own} THEN {level} "))),
    };
    let level = format!("EXP(0) * CASE {subject} {cases}END");
    match input.missing {
        Missing::Refused => level,
        Missing::Allowed => format!("CASE {lacks}ELSE {level} END"),
        Missing::Group => format!("COALESCE({level}, {ABSENT})"),
    }
}

fn value(query: &mut Query, value: &Value, slots: &[Expression]) -> Expression {
    let (of, numbers) = (Vec::from_iter(value.of.iter().map(|&slot| &slots[slot])), &value.numbers);
    let template = match value.op {
        Op::Sum if of.is_empty() => return doubles(numbers).remove(0),
        Op::Sum => {
            let constant = Some(numbers[of.len()]).filter(|&own| own != 0.0).map(Expression::number);
            let terms = of.iter().zip(numbers).map(|(own, &weight)| query.fill("$a", &[own]).times(weight));
            return Expression::sum(terms.chain(constant));
        }
        Op::Fill => return query.fill("COALESCE($a, $b)", &[of[0], &Expression::number(numbers[0])]),
        Op::Lookup => return query.choose(of[0], &doubles(numbers)),
        Op::Piecewise => {
            let at = query.named(of[0]);
            let piece = |(piece, coefficients): (usize, &Vec<f64>)| {
                let knot = Expression::number(numbers[piece.saturating_sub(1)]);
                polynomial(&Expression::joined(" - ", &[at.clone(), knot]), coefficients)
            };
            return query.search(&at, numbers, &Vec::from_iter(value.polynomials.iter().enumerate().map(piece)));
        }
        Op::Product => "($a * $b)",
        Op::Divide => "($a / NULLIF($b, 0))",
        Op::Power => "CASE WHEN $a > 0 OR ($a = 0 AND $b > 0) THEN POWER($a, $b) END",
        Op::Min => "CASE WHEN $a < $b THEN $a WHEN $a >= $b THEN $b END",
        Op::Max => "CASE WHEN $a < $b THEN $b WHEN $a >= $b THEN $a END",
        Op::Less => "CASE WHEN $a < $b THEN EXP(0) WHEN $a >= $b THEN 0 END",
        Op::Equal => "CASE WHEN $a = $b THEN EXP(0) WHEN $a <> $b THEN 0 END",
        Op::Log => "LN(CASE WHEN $a > 0 THEN $a END)",
        Op::Exp => "CASE WHEN $a < -300 THEN 0 WHEN $a < 300 THEN EXP($a) END",
        Op::Sqrt => "SQRT(CASE WHEN $a >= 0 THEN $a END)",
        Op::Asinh => "(SIGN($a) * LN(ABS($a) + SQRT($a * $a + 1)))",
        Op::Floor => "(FLOOR($a) * EXP(0))",
        Op::Absent => "CASE WHEN $a IS NULL THEN EXP(0) ELSE 0 END",
    };
    query.fill(template, &of)
}

/// The expression of each slot. One that is read more than once is a column.
fn slots(query: &mut Query, model: &mut Exported, keys: &[Expression]) -> Vec<Expression> {
    let mut uses = vec![0; keys.len() + model.values.len()];
    model.until = None;
    model.roots().into_iter().for_each(|slot| uses[*slot] += 1);
    for (place, own) in model.values.iter().enumerate().rev() {
        if uses[keys.len() + place] > 0 {
            own.of.iter().for_each(|&slot| uses[slot] += 1);
        }
    }
    let input = |(input, key): (&Input, &Expression)| match input.missing {
        Missing::Refused => key.clone(),
        _ => Expression::column(format!("NULLIF({}, {ABSENT})", key.text), 0),
    };
    let mut slots = Vec::from_iter(model.inputs.iter().zip(keys).map(input));
    for own in &model.values {
        let found = if uses[slots.len()] == 0 { Expression::number(0.0) } else { value(query, own, &slots) };
        slots.push(if uses[slots.len()] > 1 { query.named(&found) } else { found });
    }
    slots
}

pub fn statement(mut model: Exported, target: &Target) -> Result<Statement> {
    let Target { table, columns, levels, .. } = target;
    require(columns.len() == model.inputs.len() && levels.len() == columns.len(), "each input has its column")?;
    let mut sources =
        Vec::from_iter((0..columns.len()).map(|own| key(&model.inputs[own], &columns[own], &levels[own])));
    sources.extend(columns.is_empty().then(|| "1".into()));
    let keys = Vec::from_iter((1..=sources.len()).map(|own| Expression::column(format!("lsv_key_{own}"), 0)));

    let mut query = Query::default();
    let slots = slots(&mut query, &mut model, &keys[..columns.len()]);
    let needed = keys.iter().chain(model.needed.iter().map(|&slot| &slots[slot]));
    let conditions = Vec::from_iter(needed.map(|own| query.fill("$a IS NOT NULL", &[own])));
    let has_answer = query.named(&Expression::joined(" AND ", &conditions));
    let curves::Outputs { columns: outputs, quadrature } = curves::outputs(&mut query, &model, &slots, target);
    let is_summed = |name: &str| quadrature.is_some() && name.starts_with("risk");
    let output = |(name, own): &(String, Expression)| {
        let guarded = format!("CASE WHEN {} THEN {} END", has_answer.text, own.text);
        let total = if is_summed(name) { "SUM" } else { "MAX" };
        format!("{} AS {name}", if quadrature.is_some() { format!("{total}({guarded})") } else { guarded })
    };

    let known = target.known.as_ref().filter(|_| quadrature.is_none());
    let (select, fence) = known.map_or(("SELECT DISTINCT", ""), |known| ("SELECT", &known.fence));
    let list = |items: &mut dyn Iterator<Item = String>| Vec::from_iter(items).join(",\n    ");
    let own = known.map(|_| "t.*".to_owned());
    let first = sources.iter().zip(&keys).map(|(source, key)| format!("{source} AS {}", key.text));
    let mut layers = vec![(list(&mut own.into_iter().chain(first)), format!("{table} t"))];
    for (place, added) in query.layers.iter().enumerate() {
        let mut from = format!("lsv_layer_{place}");
        if let Some((_, nodes)) = quadrature.as_ref().filter(|own| own.0 == place + 1) {
            from += &format!(" CROSS JOIN ({nodes}) lsv_nodes");
        }
        layers.push((list(&mut ["*".to_owned()].into_iter().chain(added.iter().cloned())), from));
    }
    let layer = |(place, (items, from)): (usize, &(String, String))| {
        format!("lsv_layer_{place} AS (\n  {select}\n    {items}\n  FROM {from}{fence}\n)")
    };
    let with = Vec::from_iter(layers.iter().enumerate().map(layer)).join(",\n");
    let (last, width) = (layers.len() - 1, keys.len() + query.width());
    if let Some(known) = known {
        let items = list(&mut known.columns.iter().cloned().chain(outputs.iter().map(output)));
        return Ok(Statement { text: format!("WITH {with}\nSELECT\n    {items}\nFROM lsv_layer_{last}"), width });
    }
    let names = list(&mut keys.iter().map(|key| key.text.clone()));
    let groups = if quadrature.is_some() { format!("\n  GROUP BY {names}") } else { String::new() };
    let scores = format!("SELECT\n    {names},\n    {}", list(&mut outputs.iter().map(output)));
    let is_same = |(source, key): (&String, &Expression)| Expression::column(format!("s.{} = {source}", key.text), 0);
    let on = Expression::joined("\n  AND ", &Vec::from_iter(sources.iter().zip(&keys).map(is_same))).text;
    let own = target.known.as_ref().map_or(vec!["*".to_owned()], |known| known.columns.clone());
    let items = own.iter().map(|own| format!("t.{own}")).chain(outputs.iter().map(|own| format!("s.{}", own.0)));
    let text = format!(
        "WITH {with},\nlsv_scores AS (\n  {scores}\n  FROM lsv_layer_{last}{groups}\n)\n\
         SELECT {}\nFROM {table} t LEFT JOIN lsv_scores s ON {on}",
        Vec::from_iter(items).join(", ")
    );
    Ok(Statement { text, width })
}
