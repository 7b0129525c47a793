//! The scenes that the documentation shows.

use piola::prelude::*;

use crate::support::{empty, project, read};

#[test]
fn every_whole_scene_in_the_docs_sets_up() {
    let pages = std::fs::read_dir(project("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut count = 0;
    for page in pages
        .chain([project("README.md")])
        .filter(|page| page.extension().is_some_and(|e| e == "md"))
    {
        let text = std::fs::read_to_string(&page).unwrap();
        let blocks = text.split("```ron\n").skip(1).filter_map(|rest| rest.split("```").next());
        for scene in blocks.filter(|block| block.contains("entities:")) {
            let mut simulation = empty(Precision::F32);
            simulation
                .load_text(scene)
                .and_then(|()| simulation.setup())
                .unwrap_or_else(|error| panic!("{page:?}: {error}"));
            count += 1;
        }
    }
    assert!(count >= 2);
}

#[test]
fn the_code_in_the_guide_to_plugins_is_that_of_the_compiled_crate() {
    let crate_text = ["Cargo.toml", "src/main.rs", "src/lib.rs"]
        .map(|file| read(&format!("tests/outsider/{file}")))
        .concat();
    let guide = read("docs/plugins.md");
    let blocks: Vec<&str> = guide
        .split("```")
        .skip(1)
        .step_by(2)
        .map(|block| block.split_once('\n').unwrap().1)
        .collect();
    assert!(blocks.len() >= 5);
    blocks.iter().for_each(|block| assert!(crate_text.contains(block), "{block}"));
}
