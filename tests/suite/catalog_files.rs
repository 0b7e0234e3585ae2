//! `catalog.files`: a folder of real files as the contents.

use crate::support::{MetricLookup, WorkDir, assert_contains, set_flags};

/// With blocks of 10 KB, these make 3 + 1 + 1 contents.
fn with_site() -> WorkDir {
    let work_dir = WorkDir::new();
    work_dir.write("site/a.bin", Vec::from_iter((0..25_000_u32).map(|at| (at % 251) as u8)));
    work_dir.write("site/b/empty", "");
    work_dir.write("site/b/whole", [7; 10_000]);
    work_dir.write("site/.secret", "hidden");
    work_dir
}

const FILES: &str = "catalog.files=site catalog.block=10KB warmup=0s";

#[test]
fn an_origin_serves_the_files_own_bytes() {
    let work_dir = with_site();
    let get = "--set 'faults=[{at=\"0s\",do=[\"get user 3\",\"get user b/empty\"]}]'";
    let sets = set_flags(&format!("{FILES} duration=1s nodes.user.rate="));
    let ended =
        work_dir.run(&format!("run ndn-line {sets} {get} --pcap c --pcap-node user")).expect(0);
    assert_contains(
        &ended.stdout,
        "content 4 came from its producer in 12.000 ms: 0 bytes, intact",
    );
    let records = work_dir.records("c");
    let data =
        records.iter().find(|it| it["type"] == "data" && it["name_pretty"] == "/content/3/seg=0");
    let tail = String::from_iter((20_000..25_000).map(|at| format!("{:02x}", at % 251)));
    assert_eq!(data.unwrap()["content_hex"], tail);
    let beyond = work_dir
        .run(&format!("check ndn-line {sets} --set 'faults=[{{at=\"0s\",do=\"get user 6\"}}]'"));
    assert_contains(&beyond.expect(2).stderr, "the catalog has 1 to 5");
}

#[test]
fn every_system_fetches_the_blocks_as_load_to_the_same_bytes_in_workers() {
    let work_dir = with_site();
    for (name, prefix, overrides) in [
        ("edge", "edge", "duration=5s edge.insertion=static"),
        ("ndn-line", "ndn", "duration=1s"),
        ("leo-small", "leo", "duration=2s"),
        ("d2d", "d2d", "duration=1h d2d.slots=1000 d2d.epochs=1"),
    ] {
        let line = format!("run {name} --json {}", set_flags(&format!("{FILES} {overrides}")));
        let alone = work_dir.run(&line).expect(0);
        let count = |what: &str| alone.summary().get(&format!("{prefix}.{what}"));
        assert!(count("completed") > 20.0 && count("failed") + count("corrupt") == 0.0, "{name}");
        assert_eq!(work_dir.run(&format!("{line} --processes 2")).expect(0).stdout, alone.stdout);
    }
}

#[test]
fn get_takes_a_name_with_a_space_or_one_that_is_also_an_id() {
    let work_dir = WorkDir::new();
    for (name, size) in [("0", 10), ("1", 20), ("a b", 30)] {
        work_dir.write(&format!("site/{name}"), vec![0; size]);
    }
    let gets = r#"'faults=[{at="0s",do=["get user /1","get user \"a b\""]}]'"#;
    let sets = set_flags(&format!("{FILES} duration=1s nodes.user.rate="));
    let ended = work_dir.run(&format!("run ndn-line {sets} --set {gets}")).expect(0);
    for (content, size) in [(2, 20), (3, 30)] {
        let answer = format!("content {content} came from its producer in 12.000 ms: {size} bytes");
        assert_contains(&ended.stdout, &answer);
    }
}

#[test]
fn a_sweep_may_vary_the_folder_and_the_block() {
    let (work_dir, sets) = (with_site(), set_flags("warmup=0s duration=100ms"));
    let grid = "--vary catalog.files=site,site/b --vary catalog.block=1KB,10KB --seeds 1";
    work_dir.run(&format!("sweep ndn-line {sets} {grid} --out swept")).expect(0);
    assert_eq!(work_dir.read("swept/runs.jsonl").matches("\"digest\":\"").count(), 4);
}

#[test]
fn a_saved_run_names_the_file_that_has_changed() {
    let work_dir = with_site();
    let line = format!("run edge --json --out saved --set duration=2s {}", set_flags(FILES));
    let first = work_dir.run(&line).expect(0).stdout;
    assert_eq!(work_dir.run("run saved --json").expect(0).stdout, first);
    assert_eq!(work_dir.list("saved/data"), ["manifest.json"]);
    work_dir.write("site/b/whole", [8; 10_000]);
    assert_contains(&work_dir.run("run saved").expect(2).stderr, "b/whole has changed");
    work_dir.run("run saved --set catalog.manifest=").expect(0);
    work_dir.write("site/c", "more");
    assert_contains(&work_dir.run("run saved").expect(2).stderr, "c is new");
    std::fs::remove_file(work_dir.path().join("site/a.bin")).unwrap();
    assert_contains(&work_dir.run("run saved").expect(2).stderr, "a.bin has gone");
}

#[test]
fn a_file_that_changes_in_the_run_ends_it() {
    let work_dir = with_site();
    let mut run = work_dir.start(&format!("run ndn-line --paused {}", set_flags(FILES)));
    run.wait_for("dashboard: ");
    work_dir.write("site/a.bin", [0; 25_000]);
    run.type_line("step 1s");
    assert_contains(
        &run.wait().expect(1).stderr,
        "the catalog's file a.bin has changed in the run",
    );
}

#[test]
fn a_worker_that_was_started_by_hand_needs_no_folder() {
    let work_dir = with_site();
    let line = format!("run edge --json --set duration=5s {}", set_flags(FILES));
    let alone = work_dir.run(&line).expect(0).stdout;
    let mut run = work_dir.start(&format!("{line} --processes 2 --await-workers 2 --paused"));
    let contact = run.wait_for("CACHEMU_TOKEN=");
    let (token, command) = contact.split_once(" cachemu ").unwrap();
    let _workers = [(); 2].map(|()| work_dir.start(&format!("{command} --token {token}")));
    run.wait_for("dashboard: ");
    std::fs::remove_dir_all(work_dir.path().join("site")).unwrap();
    run.type_line("resume");
    assert_eq!(run.wait().expect(0).stdout, alone);
}

#[test]
fn a_folder_that_cannot_be_a_catalog_is_refused() {
    let work_dir = with_site();
    work_dir.write("bare/.hidden", "");
    for (set, cause) in [
        ("files=none", "cannot read the folder `none`"),
        ("files=site/a.bin", "is a file; name the folder"),
        ("files=bare", "holds no file"),
        ("files=site --set catalog.block=10B", "must be from 1KB"),
        ("files=site --set catalog.manifest=site/b/whole", "site/b/whole"),
    ] {
        assert_contains(
            &work_dir.run(&format!("check edge --set catalog.{set}")).expect(2).stderr,
            cause,
        );
    }
}
