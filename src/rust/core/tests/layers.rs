//! Holds the layers apart: a module names only those that `lib.rs` declares before it. No model's imports go in a
//! circle.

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

/// The files of `model/` that the imports of `file` name.
fn imports(source: &Path, file: &Path) -> Vec<PathBuf> {
    let own = if file.ends_with("mod.rs") { file.parent().unwrap().to_owned() } else { file.with_extension("") };
    let module = |line: &str| {
        let mut path = own.clone();
        for name in
            line.trim_start_matches("pub ").strip_prefix("use ")?.split([':', ';']).filter(|name| !name.is_empty())
        {
            match name {
                "crate" => path = source.to_owned(),
                "super" => path = path.parent()?.to_owned(),
                _ if path.join(name).is_dir() || path.join(name).with_extension("rs").exists() => path.push(name),
                _ => break,
            }
        }
        Some(if path.is_dir() { path.join("mod.rs") } else { path.with_extension("rs") })
    };
    let is_other = |path: &PathBuf| path != file && path.starts_with(source.join("model"));
    fs::read_to_string(file).unwrap().lines().filter_map(module).filter(is_other).collect()
}

#[test]
fn no_imports_of_a_model_go_in_a_circle() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut left = files(source.join("model"));
    while let Some(leaf) = left.iter().position(|file| !imports(&source, file).iter().any(|used| left.contains(used))) {
        left.remove(leaf);
    }
    assert!(left.is_empty(), "these lie on a circle, or use one: {left:#?}");
}
