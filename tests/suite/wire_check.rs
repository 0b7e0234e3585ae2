//! `cachemu wire check`. tests/e2e/test_wire_check.py has the examples, and bugs planted in them.

use crate::support::{WorkDir, assert_contains};

#[test]
fn the_built_in_nodes_keep_every_rule() {
    for role in ["edge-server", "origin", "ndn-producer"] {
        let report = WorkDir::new().run(&format!("wire check --role {role}")).expect(0).stdout;
        let passed = report.lines().filter(|line| line.starts_with("ok ")).count();
        assert!(passed > 15, "{report}");
        assert_contains(&report, &format!("All {passed} rules"));
    }
}

#[test]
fn a_program_that_answers_nothing_or_dies_breaks_every_rule() {
    let work_dir = WorkDir::new();
    work_dir.write("mute.sh", "while read event; do echo '[]'; done");
    work_dir.write("dies.sh", "read event; echo '[]'; read event; echo oops >&2; exit 1");
    for role in ["edge-server", "origin"] {
        let report =
            work_dir.run(&format!("wire check --role {role} -- sh dies.sh")).expect(1).stdout;
        assert!(!report.lines().any(|line| line.starts_with("ok ")), "{report}");
        assert_eq!(report.matches("FAIL ").count(), report.matches("    oops").count());
    }
    let report = work_dir.run("wire check --role origin -- sh mute.sh").expect(1).stdout;
    assert!(!report.lines().any(|line| line.starts_with("ok ")), "{report}");
    let report = work_dir.run("wire check --role edge-server --rule miss -- sh mute.sh").expect(1);
    assert_contains(&report.stdout, r#"did not come: {"type":"miss","request":5,"content":999}"#);
    // This is a query's header, request 5 and content 999, as docs/wire.md lays them out.
    assert_contains(&report.stdout, "ce01000114000000000005000000e703000000000000");
}

#[test]
fn a_program_that_cannot_start_is_one_error_and_no_broken_rule() {
    let work_dir = WorkDir::new();
    let ended = work_dir.run("wire check --role origin -- ./missing").expect(1);
    assert_eq!(ended.stdout, "");
    assert_contains(&ended.stderr, "cannot start `./missing`");
    let ended = work_dir.run("wire check --role origin --rule segmnets").expect(2);
    assert_contains(&ended.stderr, "did you mean `segments`?");
}
