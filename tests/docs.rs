//! The scenes, commands and links that the documentation shows.

use std::path::PathBuf;

use piola::prelude::*;

use crate::support::{Workshop, empty, project, read};

fn pages() -> Vec<(PathBuf, String)> {
    let docs = std::fs::read_dir(project("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs
        .chain([project("README.md")])
        .filter(|page| page.extension().is_some_and(|e| e == "md"));
    pages.map(|page| (page.clone(), std::fs::read_to_string(page).unwrap())).collect()
}

/// The language and the text of each block of code.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// The words of a command line, where double quotes keep spaces.
fn words(line: &str) -> Vec<String> {
    let line = line.split(" #").next().unwrap();
    let hidden: Vec<String> = line
        .split('"')
        .enumerate()
        .map(|(k, part)| if k % 2 == 1 { part.replace(' ', "\0") } else { part.into() })
        .collect();
    hidden.concat().split_whitespace().map(|word| word.replace('\0', " ")).collect()
}

/// A page is followed from top to bottom in an empty folder. A block whose first line is a comment
/// with a file's name is saved under it, and any other scene takes a few steps.
#[test]
fn every_scene_and_command_in_the_docs_runs() {
    let (mut scenes, mut commands) = (0, 0);
    for (path, page) in pages() {
        let shop = Workshop::new();
        for (language, text) in blocks(&page) {
            let first = text.lines().next().unwrap();
            match (language, first.strip_prefix("// ").or(first.strip_prefix("# "))) {
                ("ron" | "csv", Some(file)) => _ = shop.write(file, text),
                ("ron", None) => {
                    let mut simulation = empty(Precision::F32);
                    let stepped = simulation.load_text(text).and_then(|()| simulation.step(8));
                    stepped.unwrap_or_else(|error| panic!("{path:?}: {error}"));
                }
                _ => {}
            }
            scenes += usize::from(language == "ron");
            for line in text.lines().filter(|_| language == "sh") {
                let line = line.trim_start_matches("exec ").replace("$SLURM_ARRAY_TASK_ID", "1");
                if let Some(arguments) = line.strip_prefix("piola ") {
                    let output = shop.command("").args(words(arguments)).output().unwrap();
                    assert!(
                        output.status.success(),
                        "{path:?}: {line}\n{}",
                        String::from_utf8_lossy(&output.stderr)
                    );
                    commands += 1;
                }
            }
        }
    }
    assert!(scenes >= 4 && commands >= 12, "{scenes} scenes and {commands} commands");
}

#[test]
fn every_link_in_the_docs_leads_to_a_file_and_a_heading() {
    for (path, page) in pages() {
        let targets = page.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for target in targets.filter(|target| !target.starts_with("https:")) {
            let (file, heading) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            assert!(file.exists(), "{path:?}: {target}");
            let text = std::fs::read_to_string(file)
                .unwrap_or_default()
                .to_lowercase()
                .replace([',', '\''], "");
            let is_there = text.lines().any(|line| {
                line.starts_with('#')
                    && line.trim_start_matches(['#', ' ']).replace(' ', "-") == heading
            });
            assert!(heading.is_empty() || is_there, "{path:?}: {target}");
        }
    }
}

#[test]
fn the_reference_is_what_the_registry_says_of_every_component() {
    let shop = Workshop::new();
    assert!(
        shop.piola("explain --all", 0) == read("docs/components.md"),
        "run `piola explain --all > docs/components.md`"
    );
    let described = |one: &piola::engine::Explanation| {
        !one.about.is_empty()
            && one.fields.iter().all(|field| field.0.is_empty() || !field.3.is_empty())
    };
    empty(Precision::F32).components().iter().for_each(|one| assert!(described(one), "{one:?}"));
    assert!(shop.piola("explain foundation", 0).contains("`tangential: number`, optional"));
    assert!(shop.piola("explain Presure", 2).contains("`Pressure`"));
}

#[test]
fn the_code_in_the_guide_to_plugins_is_that_of_the_compiled_crate() {
    let crate_text = ["Cargo.toml", "src/main.rs", "src/lib.rs"]
        .map(|file| read(&format!("tests/outsider/{file}")))
        .concat()
        + read("examples/creep.rs").as_str();
    let guide = read("docs/plugins.md");
    let blocks: Vec<&str> = blocks(&guide).map(|block| block.1).collect();
    assert!(blocks.len() >= 5);
    blocks.iter().for_each(|block| assert!(crate_text.contains(block), "{block}"));
}
