//! That imports point one way between the modules of each crate.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use syn::visit::{self, Visit};

use crate::support::project;

/// Every path that a file names, with its imports spelt out.
#[derive(Default)]
struct Paths {
    prefix: Vec<String>,
    all: Vec<Vec<String>>,
}

impl Visit<'_> for Paths {
    fn visit_use_path(&mut self, path: &syn::UsePath) {
        self.prefix.push(path.ident.to_string());
        self.visit_use_tree(&path.tree);
        self.prefix.pop();
    }

    fn visit_use_name(&mut self, name: &syn::UseName) {
        self.all.push([&self.prefix[..], &[name.ident.to_string()]].concat());
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.all.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    // Tests may use anything.
    fn visit_item_mod(&mut self, module: &syn::ItemMod) {
        if module.ident != "tests" {
            visit::visit_item_mod(self, module);
        }
    }
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect()
}

fn paths_in(source: &Path) -> Vec<Vec<String>> {
    if source.is_dir() {
        return entries(source).iter().flat_map(|inner| paths_in(inner)).collect();
    }
    let mut paths = Paths::default();
    if source.extension().is_some_and(|extension| extension == "rs") {
        paths.visit_file(&syn::parse_file(&std::fs::read_to_string(source).unwrap()).unwrap());
    }
    paths.all
}

/// For each module below the root, those that it uses, directly or through what the root exports.
fn imports(source: &Path) -> BTreeMap<String, BTreeSet<String>> {
    let name = |path: &Path| path.file_stem().unwrap().to_string_lossy().into_owned();
    let modules: BTreeMap<_, _> = entries(source)
        .into_iter()
        .map(|path| (name(&path), path))
        .filter(|module| module.0 != "lib")
        .collect();
    let mut home: BTreeMap<String, String> =
        modules.keys().map(|module| (module.clone(), module.clone())).collect();
    for path in paths_in(&source.join("lib.rs")) {
        if let Some(module) = path.iter().take(2).find(|part| modules.contains_key(*part)) {
            home.entry(path[path.len() - 1].clone()).or_insert(module.clone());
        }
    }
    let uses = |(module, path): (&String, &PathBuf)| {
        let root = |first: &str| first == "crate" || (first == "super" && path.is_file());
        let used = paths_in(path)
            .into_iter()
            .filter(|used| root(&used[0]))
            .filter_map(|used| home.get(used.get(1)?).cloned());
        (module.clone(), used.filter(|other| other != module).collect())
    };
    modules.iter().map(uses).collect()
}

#[test]
fn no_modules_import_each_other_in_a_cycle() {
    let crates = ["engine", "plugins"].iter().flat_map(|folder| entries(&project(folder)));
    let sources: Vec<_> =
        crates.map(|folder| folder.join("src")).filter(|source| source.exists()).collect();
    let mut tangled = Vec::new();
    for source in &sources {
        let mut left = imports(source);
        while let Some(leaf) = left
            .iter()
            .find(|module| module.1.iter().all(|used| !left.contains_key(used)))
            .map(|module| module.0.clone())
        {
            left.remove(&leaf);
        }
        tangled.extend((!left.is_empty()).then_some((source, left)));
    }
    assert!(sources.len() > 15 && tangled.is_empty(), "these lie on or above a cycle: {tangled:?}");
}
