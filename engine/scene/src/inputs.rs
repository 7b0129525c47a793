//! What a run was made from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::Context;
use crate::document::Document;

/// The scene and the files behind a run, once it is set up.
#[derive(Resource, Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Inputs {
    /// The scene with its includes, its edits and the values of its parameters in place. Components
    /// that a program has spawned are not in it.
    pub scene: String,
    /// The CRC-32 of each file or folder that it reads.
    pub files: BTreeMap<String, u32>,
}

fn checksum(file: &str, world: &World) -> Option<u32> {
    let path = world.resource::<Context>().scope.folder.join(file);
    let of_file = |path: &Path| {
        piola_base::checksum(&mut std::fs::File::open(path.is_file().then_some(path)?).ok()?).ok()
    };
    let Ok(entries) = path.read_dir() else { return of_file(&path) };
    let named = |entry: std::fs::DirEntry| Some((entry.file_name(), of_file(&entry.path())?));
    let sums: BTreeMap<_, _> = entries.flatten().filter_map(named).collect();
    let visible = sums.iter().filter(|it| !it.0.as_encoded_bytes().starts_with(b"."));
    piola_base::checksum(&mut format!("{:?}", visible.collect::<Vec<_>>()).as_bytes()).ok()
}

impl Inputs {
    /// Inputs as an earlier run has recorded them.
    pub fn new(scene: String, files: BTreeMap<String, u32>) -> Inputs {
        Inputs { scene, files }
    }

    /// The scene files of a world, and the files and folders that its components have named so far.
    pub fn paths(world: &World) -> Vec<PathBuf> {
        let scope = &world.resource::<Context>().scope;
        let named = scope.paths().into_iter().map(|file| scope.folder.join(file));
        world
            .resource::<Document>()
            .sources
            .iter()
            .map(|it| it.file.as_str().into())
            .chain(named)
            .collect()
    }

    /// How the scene that is loaded in a world differs from these, if it does.
    pub fn change(&self, world: &World) -> Option<String> {
        let now = Document::resolved(world);
        if let Some((old, new)) = self.scene.lines().zip(now.lines()).find(|pair| pair.0 != pair.1)
        {
            return Some(format!(
                "the scene had `{}` where it now has `{}`",
                old.trim().trim_end_matches(','),
                new.trim().trim_end_matches(',')
            ));
        }
        let changed = self.files.iter().find(|(file, sum)| checksum(file, world) != Some(**sum));
        changed.map(|(file, _)| format!("the file {file} has changed"))
    }
}

/// The inputs of a world that has been set up.
pub fn inputs_of(world: &World) -> Inputs {
    let files = world
        .resource::<Context>()
        .scope
        .paths()
        .into_iter()
        .filter_map(|file| Some((checksum(&file, world)?, file)));
    Inputs {
        scene: Document::resolved(world),
        files: files.map(|(sum, file)| (file, sum)).collect(),
    }
}
