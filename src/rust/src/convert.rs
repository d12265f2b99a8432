//! Between R's lists and the core's records. Numbers on their way in are borrowed, not copied.

use extendr_api::prelude::*;
use localsurv_core::record::{Record, Value};

/// An element that is NULL counts as absent.
pub fn from_r(list: &List) -> Record<'_> {
    fields(list)
}

/// `'a` is the lifetime of the argument that holds `list`.
fn fields<'a>(list: &List) -> Record<'a> {
    let mut names = list.names();
    let field = |element: Robj| {
        let name = names.as_mut().and_then(Iterator::next).unwrap_or_default().to_owned();
        (!element.is_null()).then(|| (name, value(&element).unwrap_or(Value::Foreign)))
    };
    Record(list.values().filter_map(field).collect())
}

fn value<'a>(object: &Robj) -> Option<Value<'a>> {
    match object.rtype() {
        Rtype::Doubles => {
            let lent = object.as_real_slice()?;
            // SAFETY: the vector is part of an argument of the current call, so R neither frees nor moves it during
            // `'a`. extendr can only lend it for as long as the handle `object` lives.
            let numbers = unsafe { std::slice::from_raw_parts(lent.as_ptr(), lent.len()) }.into();
            let sizes: Vec<usize> =
                object.dim().iter().flat_map(|sizes| sizes.iter()).map(|size| size.0 as usize).collect();
            Some(if let [rows, columns] = sizes[..] {
                Value::Matrix((rows, columns), numbers)
            } else {
                Value::Numbers(numbers)
            })
        }
        Rtype::Logicals => {
            let known = |flag: &Rbool| (!flag.is_na()).then(|| flag.is_true());
            object.as_logical_slice()?.iter().map(known).collect::<Option<_>>().map(Value::Flags)
        }
        Rtype::Strings => Some(Value::Text(object.as_str_iter()?.map(str::to_owned).collect())),
        Rtype::List => Some(Value::Record(fields(&object.as_list()?))),
        _ => None,
    }
}

pub fn to_r(value: Value) -> Robj {
    // The core's NaN means "no value", which in R is NA.
    let or_missing = |value: &f64| if value.is_nan() { f64::na() } else { *value };
    match value {
        Value::Numbers(numbers) => numbers.iter().map(or_missing).collect_robj(),
        Value::Matrix((rows, columns), numbers) => {
            let mut matrix = RMatrix::<f64>::new(rows, columns);
            matrix.data_mut().iter_mut().zip(&numbers[..]).for_each(|(cell, value)| *cell = or_missing(value));
            matrix.into()
        }
        Value::Integers(integers) => integers.into(),
        Value::Flags(flags) => flags.into(),
        Value::Text(texts) => texts.into(),
        Value::Foreign => ().into(),
        Value::Record(Record(fields)) => {
            let (names, values): (Vec<String>, Vec<Robj>) =
                fields.into_iter().map(|(name, value)| (name, to_r(value))).unzip();
            match names.iter().all(String::is_empty) {
                true => List::from_values(values).into(),
                false => List::from_names_and_values(names, values).expect("each value has a name").into(),
            }
        }
    }
}
