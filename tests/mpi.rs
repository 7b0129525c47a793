//! The command under `mpirun`. `PIOLA_MPI` names a build of it with the feature `mpi`.
#![cfg(unix)]

use std::process::{Command, Stdio};
use std::time::Duration;

use crate::support::{Workshop, edited, read, skip};

/// The command on some ranks, or `None`, said aloud, if there is no build for that.
fn mpirun(shop: &Workshop, ranks: usize, arguments: &str) -> Option<Command> {
    let Some(binary) = std::env::var_os("PIOLA_MPI") else {
        skip("PIOLA_MPI names no build with the feature `mpi`");
        return None;
    };
    let mut command = Command::new("mpirun");
    for name in [
        "OMPI_ALLOW_RUN_AS_ROOT",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
        "OMPI_MCA_rmaps_base_oversubscribe",
    ] {
        command.env(name, "1");
    }
    command
        .current_dir(shop.path(""))
        .args(["-n", &ranks.to_string()])
        .arg(std::path::absolute(binary).unwrap());
    command.args(arguments.split_whitespace()).stdin(Stdio::null());
    Some(command)
}

/// Checks the exit status, and gives what was printed on both streams.
#[track_caller]
fn finish(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert_eq!(output.status.code(), Some(status), "{text}");
    text
}

fn file(shop: &Workshop, name: &str) -> Vec<u8> {
    std::fs::read(shop.path(name)).unwrap()
}

#[test]
fn two_and_three_ranks_write_the_numbers_of_one_process_also_in_tiles() {
    let shop = Workshop::new();
    shop.write(
        "s.ron",
        edited(&read("tests/scenes/every_pass_3d.ron"), "spacing: 0.11", "spacing: 0.05"),
    );
    for (ranks, threads) in [(2, 2), (3, 1)] {
        let Some(mut command) =
            mpirun(&shop, ranks, &format!("run s.ron --out many --threads {threads}"))
        else {
            return;
        };
        finish(command.env("PIOLA_TILE", "30000"), 0);
        let summary = shop.summary("many");
        assert!(summary["ranks"] == ranks && summary["launches"]["in_tiles"] != 0, "{summary}");
        if ranks == 2 {
            shop.piola("run s.ron --out one", 0);
        }
        assert!(file(&shop, "many/nodes.npy") == file(&shop, "one/nodes.npy"));
    }
}

#[test]
fn a_mistake_is_told_once() {
    let shop = Workshop::new();
    shop.write("s.ron", edited(&read("tests/stored/beam.ron"), "Fixed", "Fixxed"));
    for (arguments, words) in [("run s.ron", "error: "), ("run s.ron --no-such-flag", "Usage")] {
        let Some(mut command) = mpirun(&shop, 3, arguments) else { return };
        let text = finish(&mut command, 2);
        assert_eq!(text.matches(words).count(), 1, "{text}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_killed_rank_ends_all_and_leaves_a_checkpoint_for_other_ranks() {
    let shop = Workshop::new();
    shop.write(
        "s.ron",
        edited(
            &read("tests/stored/joint.ron"),
            "entities: {",
            r#"entities: { "log": [History(every: 0.5)],"#,
        ),
    );
    let Some(mut command) = mpirun(&shop, 3, "run s.ron --out cut --checkpoint-every 0") else {
        return;
    };
    let mut launcher = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while !shop.path("cut/checkpoint.piola").exists() {
        assert!(launcher.try_wait().unwrap().is_none());
        std::thread::sleep(Duration::from_millis(1));
    }
    let ranks =
        std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", launcher.id())).unwrap();
    finish(
        Command::new("sh")
            .args(["-c", &format!("kill -KILL {}", ranks.split_whitespace().last().unwrap())]),
        0,
    );
    assert!(!launcher.wait().unwrap().success());

    let text = finish(&mut mpirun(&shop, 2, "run s.ron --out cut --resume").unwrap(), 0);
    shop.piola("run s.ron --out whole", 0);
    assert!(text.contains("going on from step"), "{text}");
    assert_eq!(
        shop.summary("cut")["columns"]["behind.vx"],
        shop.summary("whole")["columns"]["behind.vx"]
    );
}

#[test]
fn a_sweep_spreads_its_cases_and_outlives_one_that_fails() {
    let shop = Workshop::new();
    let scene = edited(&read("tests/stored/mixed.ron"), r#""end": 6"#, r#""end": 1"#);
    let Some(mut command) =
        mpirun(shop.write("s.ron", scene), 3, "sweep s.ron --vary end=0.1,0.2,-1,0.3 --out many")
    else {
        return;
    };
    let text = finish(&mut command, 3);
    assert_eq!(text.matches("3 are done").count(), 1, "{text}");
    shop.piola("sweep s.ron --vary end=0.1,0.2,-1,0.3 --out one", 3);
    let forces = |folder: &str| {
        let table = String::from_utf8(file(&shop, &format!("{folder}/sweep.csv"))).unwrap();
        table
            .lines()
            .filter(|line| line.contains("done"))
            .map(|line| line.rsplit(',').take(8).collect())
            .collect::<Vec<String>>()
    };
    assert!(forces("many").len() == 3 && forces("many") == forces("one"));
}
