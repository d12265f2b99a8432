//! Holds the layers apart: a module names only those that `lib.rs` declares before it.

use std::fs;
use std::path::{Path, PathBuf};

fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files(entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

/// The layers that `code` names, in a module that lies `depth` below the crate's root.
fn named_layers(code: &str, depth: usize) -> Vec<&str> {
    let to_root = "super::".repeat(depth);
    let mut paths: Vec<&str> = code.split("crate::").skip(1).collect();
    // A file's tests lie one deeper, and reach their own file by `super`.
    paths.extend(code.split("#[cfg(test)]").next().unwrap().split(&to_root).skip(1));
    paths.into_iter().map(|path| path.split(|letter: char| !letter.is_alphanumeric()).next().unwrap()).collect()
}

#[test]
fn no_module_uses_a_later_layer() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let root = fs::read_to_string(source.join("lib.rs")).unwrap();
    let layers: Vec<&str> = root.lines().filter_map(|line| line.strip_prefix("pub mod ")?.strip_suffix(';')).collect();
    assert_eq!(layers.len() + 1, fs::read_dir(&source).unwrap().count(), "each layer is declared as public");
    for (place, layer) in layers.iter().enumerate() {
        for file in files(source.join(layer)) {
            let depth = file.strip_prefix(&source).unwrap().iter().filter(|part| *part != "mod.rs").count();
            for named in named_layers(&fs::read_to_string(&file).unwrap(), depth) {
                assert!(layers[..=place].contains(&named), "{} uses `{named}`", file.display());
            }
        }
    }
}

#[test]
fn every_way_to_name_a_layer_is_seen() {
    assert_eq!(named_layers("use crate::a::B; super::super::c::d(); use super::e; use crate::{f};", 2), ["a", "", "c"]);
}
