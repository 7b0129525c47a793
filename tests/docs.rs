//! The scenes that the documentation shows.

use piola::prelude::*;

use crate::support::{empty, project};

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
