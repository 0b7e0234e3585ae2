//! Checks that the examples in the README, in the pages under docs/ and in `--help` work in an
//! empty folder.
//!
//! The tests shorten each run, and let it listen only on free loopback ports.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
};

use toml::{Table, Value};

use crate::support::{Program, WorkDir, assert_contains, help_texts};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Lines that cannot run in a test, as (start of the line, reason).
const SKIPPED_LINES: &[(&str, &str)] = &[
    ("cargo ", "it builds the project"),
    ("CACHEMU_LAW_", "it builds the project and runs its tests"),
    ("apt install ", "it needs root and the network"),
    ("pip install ", "it needs Python; tests/e2e has the server and the wheel"),
    ("cachemu run edge --allow-commands ", "it needs Python; tests/e2e/test_programs.py runs it"),
    (
        "cachemu wire check --role edge-server -",
        "it needs Python; see tests/e2e/test_wire_check.py",
    ),
    ("cachemu hunt examples/programs/", "it needs Python; tests/e2e/test_hunt.py runs it"),
    ("export NDN_CLIENT_TRANSPORT=", "it is only for nfdc"),
    ("nfdc ", "it needs NFD's tools; tests/e2e/test_ndn_tools.py sends the same commands"),
    ("wireshark ", "it needs Wireshark; tests/e2e/test_capture.py runs the dissector"),
    ("URL=$(jq ", "it needs jq; api.rs reads the same file"),
    ("curl ", "it needs curl; api.rs and tests/e2e/test_http.py make such requests"),
    ("ffplay ", "it needs a player; tests/e2e/test_http.py runs ffmpeg"),
    ("echo hello | socat ", "it needs socat; tunnels.rs sends datagrams"),
];

/// Parts of lines that cannot run in a test, as (part, replacement, reason).
const SUBSTITUTIONS: &[(&str, &str, &str)] = &[
    ("cargo run --release --", "cachemu", "it is built already"),
    ("source <(cachemu completions bash)", "cachemu completions bash", "it needs bash"),
    (
        "sbatch --array=1-8 --cpus-per-task=4 scripts/slurm/sweep.sh 8 shards",
        "cachemu sweep --out shards/shard-1",
        "it needs Slurm; tests/e2e/test_slurm.py runs it",
    ),
    (
        "sbatch --nodes=2 --ntasks=8 scripts/slurm/run.sh",
        "cachemu run --processes 8",
        "it needs Slurm; tests/e2e/test_slurm.py runs it",
    ),
];

/// Commands that fail in a test after their arguments are parsed, as (part of the line, expected
/// error, reason).
const PARSED_ONLY: &[(&str, &str, &str)] = &[
    (
        "video import film.mp4",
        "film.mp4: cannot read it",
        "it needs ffmpeg; tests/e2e/test_video.py runs it",
    ),
    (
        "video.clip=film.clip",
        "cannot read `film.clip`",
        "it needs ffmpeg; tests/e2e/test_video.py runs it",
    ),
    ("leo collect ", "YOUTUBE_API_KEY", "it needs YouTube; tests/e2e/test_collector.py has a mock"),
];

/// Commands that create the files an example assumes, as (part of the line, commands to run first).
const PREREQUISITES: &[(&str, &[&str])] = &[
    (" my.toml --", &["cachemu init edge my.toml"]),
    ("read edge.pcapng", &["cachemu run edge --pcap edge.pcapng"]),
    (
        "report before after",
        &["cachemu run edge --out before", "cachemu run edge --seed 2 --out after"],
    ),
    (
        "report s1 s2 s3",
        &[
            "cachemu sweep edge --seeds 3 --shard 1/3 --out s1",
            "cachemu sweep edge --seeds 3 --shard 2/3 --out s2",
            "cachemu sweep edge --seeds 3 --shard 3/3 --out s3",
        ],
    ),
    (
        "report shard1 shard2 shard3",
        &[
            "cachemu sweep edge --seeds 3 --shard 1/3 --out shard1",
            "cachemu sweep edge --seeds 3 --shard 2/3 --out shard2",
            "cachemu sweep edge --seeds 3 --shard 3/3 --out shard3",
        ],
    ),
];

/// The live run to start for a command whose example starts none, as (part of the line, run). The
/// first entry that matches is used.
const LIVE_RUNS: &[(&str, &str)] = &[
    ("--run results", "cachemu run edge --live --out results"),
    ("cachemu ctl ", "cachemu run edge --live --out demo"),
    ("cachemu wire send ", "cachemu run ndn-gateway --live"),
    ("cachemu worker ", "cachemu run edge --processes 3 --await-workers 1"),
];

/// Writes a small made-up file for each data file that `line` expects the reader to have.
fn write_sample_data(work_dir: &WorkDir, line: &str) {
    let days = (1..=28).map(|day| format!("2020-02-{day:02},{}\n", 40 + day % 7 * 10));
    let trends =
        "Category: All categories\n\nDay,tea: (Japan)\n".to_owned() + &days.collect::<String>();
    let videos =
        "video_id,country,category_id,views\na,JP,10,900\nb,JP,20,90\nc,US,10,50\nd,US,20,700\n";
    let graph = "<graphml><graph><node id='a'/><node id='b'/><edge source='a' target='b'/></graph></graphml>";
    // A line of a two-line element set ends in a checksum: the sum of its digits, modulo 10.
    let with_checksum = |line: &str| {
        format!("{line}{}\n", line.chars().flat_map(|c| c.to_digit(10)).sum::<u32>() % 10)
    };
    let orbit =
        with_checksum("1 99001U 24001A   24001.00000000  .00000000  00000+0  00000+0 0  999")
            + &with_checksum(
                "2 99001  53.0000 100.0000 0001000  90.0000 270.0000 15.05000000    1",
            );
    for (words, name, content) in [
        ("multiTimeline.csv", "multiTimeline.csv", trends.as_str()),
        ("trending/", "trending/videos.csv", videos),
        ("Abilene.graphml", "Abilene.graphml", graph),
        ("starlink.tle", "starlink.tle", &orbit),
        ("site/", "site/film.mp4", "not a real film"),
        ("~/.config/fish/", ".config/fish/completions/other.fish", ""),
    ] {
        if line.contains(words) {
            work_dir.write(name, content);
        }
    }
}

/// Returns the path and text of the README and of each page under docs/.
fn pages() -> Vec<(PathBuf, String)> {
    let docs = std::fs::read_dir(Path::new(ROOT).join("docs")).unwrap();
    let mut paths: Vec<_> = docs.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    paths.extend(["README.md", "CONTRIBUTING.md"].map(|name| Path::new(ROOT).join(name)));
    paths.sort();
    paths.into_iter().map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

/// Returns the fenced code blocks in any of these languages, and panics if there are none.
fn fenced_blocks(languages: &[&str]) -> Vec<String> {
    let mut found = Vec::new();
    for (_, text) in pages() {
        let fenced = text.split("```").skip(1).step_by(2).flat_map(|block| block.split_once('\n'));
        let wanted = fenced.filter(|(language, _)| languages.contains(language));
        found.extend(wanted.map(|(_, block)| block.replace("\\\n", " ")));
    }
    assert!(!found.is_empty());
    found
}

/// Moves a listening address to a free loopback port, or a Unix socket into the working folder.
fn local_address(address: &str) -> String {
    match address.split_once("://") {
        Some(("unix", path)) => format!("unix://{}", path.rsplit('/').next().unwrap()),
        Some((scheme, _)) => format!("{scheme}://127.0.0.1:0"),
        None => "127.0.0.1:0".into(),
    }
}

/// Runs one example's commands in order, as a reader would.
struct ExampleRunner {
    work_dir: WorkDir,
    /// The run that a reader would leave going in another terminal, with the address or token that
    /// a command needs to reach it.
    running: Option<(Program, String)>,
}

impl ExampleRunner {
    fn new() -> Self {
        Self { work_dir: WorkDir::new(), running: None }
    }

    fn run_example(mut self, example: &str) {
        let lines = example.lines().map(|line| line.split(" #").next().unwrap().trim());
        for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
            println!("$ {line}");
            let line = SUBSTITUTIONS
                .iter()
                .fold(line.to_owned(), |line, (part, other, _)| line.replace(part, other));
            if SKIPPED_LINES.iter().any(|(start, _)| line.starts_with(start)) {
                continue;
            }
            write_sample_data(&self.work_dir, &line);
            let needs = PREREQUISITES.iter().filter(|(words, _)| line.contains(words));
            needs.flat_map(|(_, lines)| *lines).for_each(|line| self.command(line));
            self.command(&line);
        }
        self.end_run();
    }

    fn command(&mut self, line: &str) {
        let line = line.trim_start_matches("CACHEMU_TOKEN=… ");
        assert!(line.starts_with("cachemu "), "say in SKIPPED_LINES why `{line}` cannot run here");
        if let Some((_, run)) = LIVE_RUNS.iter().find(|(words, _)| line.contains(words)) {
            return self.run_against_live_run(line, run);
        }
        self.end_run();
        if let Some((_, error, _)) = PARSED_ONLY.iter().find(|(words, ..)| line.contains(words)) {
            return assert_contains(&self.start(line, "").wait().expect(2).stderr, error);
        }
        let mut words: Vec<_> = line.split_whitespace().map(String::from).collect();
        for index in 1..words.len() {
            if words[index - 1].ends_with("listen") {
                words[index] = local_address(&words[index]);
            } else if let Some((key, address)) = words[index].split_once(".listen=") {
                words[index] = format!("{key}.listen={}", local_address(address));
            }
        }
        let extra = self.short_run_arguments(&words);
        let mut program = self.start(&words.join(" "), &extra);
        let ready_marker = match line {
            _ if line.contains("--await-workers") => "CACHEMU_TOKEN=",
            _ if line.contains("--live") && format!("{line} {extra}").contains(".listen=") => {
                " listens on "
            }
            _ if line.contains("--live") => "dashboard: ",
            _ => return drop(program.wait().expect(0)),
        };
        let contact = program.wait_for(ready_marker);
        self.running = Some((program, contact));
    }

    /// Runs a command that connects to a live run. If no suitable run is going, the command line
    /// `run` starts one.
    fn run_against_live_run(&mut self, line: &str, run: &str) {
        let folder = line.split_once("--run ").and_then(|(_, rest)| rest.split(' ').next());
        if self.running.is_none()
            || folder.is_some_and(|folder| self.work_dir.list(folder).is_empty())
        {
            self.command(run);
        }
        let contact = &self.running.as_ref().unwrap().1;
        let (mut words, mut extra): (Vec<_>, _) = (line.split(' ').collect(), String::new());
        match words[1] {
            "wire" => (words[3], extra) = (contact, "--count 1 --wait 100s".into()),
            "worker" => {
                words[3] = contact.rsplit(' ').next().unwrap();
                extra = format!("--token {}", contact.split(' ').next().unwrap());
            }
            _ => {}
        }
        self.start(&words.join(" "), &extra).wait().expect(0);
    }

    fn end_run(&mut self) {
        if let Some((mut program, contact)) = self.running.take() {
            if !contact.contains("cachemu worker") {
                program.type_line("quit");
            }
            program.wait().expect(0);
        }
    }

    fn start(&self, line: &str, extra: &str) -> Program {
        self.work_dir.shell(&format!("cachemu() {{ exec \"$CACHEMU\" \"$@\" {extra}; }}\n{line}"))
    }

    /// Returns the extra arguments that shorten a run or a sweep and make it listen on free ports.
    fn short_run_arguments(&self, words: &[String]) -> String {
        let has = |word: &str| words.iter().any(|other| other == word);
        if !["run", "sweep", "hunt", "explain"].contains(&words[1].as_str()) {
            return String::new();
        }
        let name = words[2..].iter().find(|word| self.topology_text(word).is_some());
        let text = name.and_then(|name| self.topology_text(name)).unwrap_or_default();
        let table: Table = text.parse().unwrap();
        // The example's own duration is about to be overridden, so its settings are first checked
        // as they are written.
        if let Some(name) = name.filter(|_| words.iter().any(|word| word.starts_with("duration=")))
        {
            let sets =
                words.windows(2).filter(|pair| pair[0] == "--set").map(|pair| pair.join(" "));
            self.start(&format!("cachemu check {name}"), &sets.collect::<Vec<_>>().join(" "))
                .wait()
                .expect(0);
        }
        let mut extra = "--set warmup=0s --set 'expect={}' ".to_owned();
        extra += match () {
            () if has("--live") => "",
            // A story needs a request that has ended.
            () if has("explain") => "--set duration=5s ",
            () => "--set duration=200ms ",
        };
        if table.contains_key("topology") || table.contains_key("grids") {
            extra += if has("--seeds") { "" } else { "--seeds 1 " };
        }
        let tables = ["nodes", "tunnels"].into_iter().flat_map(|section| {
            let entries = table.get(section).and_then(Value::as_table).into_iter().flatten();
            entries.map(move |(name, keys)| (format!("{section}.{name}"), keys))
        });
        for (path, keys) in tables {
            let Some(listen) = keys.get("listen") else { continue };
            let addresses = listen.as_array().cloned().unwrap_or_else(|| vec![listen.clone()]);
            let free: Vec<_> =
                addresses.iter().map(|address| local_address(address.as_str().unwrap())).collect();
            let free = if listen.is_array() { format!("{free:?}") } else { free.concat() };
            extra += &format!("--set '{path}.listen={free}' ");
        }
        extra
    }

    /// Returns the text of the topology or study that `word` names, if it names one.
    fn topology_text(&self, word: &str) -> Option<String> {
        let built_in = ["topologies", "topologies/studies"]
            .map(|folder| format!("{ROOT}/{folder}/{word}.toml").into());
        let own = [
            self.work_dir.path().join(word),
            self.work_dir.path().join(word).join("topology.toml"),
        ];
        own.into_iter().chain(built_in).find_map(|path: PathBuf| std::fs::read_to_string(path).ok())
    }
}

#[test]
fn the_commands_of_the_docs_work() {
    fenced_blocks(&["sh", "bash", "shell"])
        .iter()
        .for_each(|block| ExampleRunner::new().run_example(block));
}

/// Returns the commands that follow the word `Example` in each help text.
fn help_examples() -> Vec<String> {
    let example = |(_, help): (String, String)| {
        let (_, examples) = help.split_once("Example")?.1.split_once(':')?;
        Some(examples.split("\n\n").next()?.to_owned())
    };
    help_texts().into_iter().filter_map(example).collect()
}

#[test]
fn the_examples_in_the_help_work() {
    help_examples().iter().for_each(|example| ExampleRunner::new().run_example(example));
}

#[test]
fn every_exception_is_still_needed() {
    let all = [fenced_blocks(&["sh", "bash", "shell"]), help_examples()].concat().join("\n");
    let skipped = SKIPPED_LINES.iter().map(|(words, _)| words);
    let changed = SUBSTITUTIONS.iter().chain(PARSED_ONLY).map(|(words, ..)| words);
    skipped.chain(changed).for_each(|words| assert_contains(&all, words));
}

#[test]
fn a_session_at_the_console_gives_the_answers_shown() {
    let sessions: Vec<_> =
        fenced_blocks(&[""]).into_iter().filter(|block| block.starts_with("$ cachemu ")).collect();
    assert!(!sessions.is_empty());
    for session in sessions {
        let (work_dir, mut lines, mut answers) = (WorkDir::new(), session.lines(), Vec::new());
        let mut program = work_dir.start(&lines.next().unwrap()["$ cachemu ".len()..]);
        for line in lines {
            match line.strip_prefix("cachemu> ") {
                Some(typed) => program.type_line(typed),
                // The timestamp depends on when the command was typed, so it is ignored.
                None => answers.push(line.split_once("s] ").map_or(line, |(_, answer)| answer)),
            }
        }
        let stdout = program.wait().expect(0).stdout;
        answers.iter().for_each(|answer| assert_contains(&stdout, answer));
    }
}

fn merge_tables(base: &mut Table, top: Table) {
    for (key, value) in top {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(top)) => merge_tables(base, top),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// Returns the topologies that a snippet may be part of: an empty one, the built-ins with `edge`
/// first, and one whose nodes have positions.
fn base_topologies() -> Vec<Table> {
    let work_dir = WorkDir::new();
    let list = work_dir.run("list").stdout;
    let names = ["edge"].into_iter().chain(list.lines().flat_map(|line| line.split(' ').next()));
    let files =
        names.flat_map(|name| std::fs::read_to_string(format!("{ROOT}/topologies/{name}.toml")));
    let stations = "duration = '1s'\n[nodes]\nuser = { kind = 'ndn-consumer', position = [0, 0] }\n\
                    r = { kind = 'ndn-router', capacity = 1, position = [50, 0] }\n\
                    origin = { kind = 'origin', position = [100, 0] }";
    let texts = [String::new()].into_iter().chain(files).chain([stations.into()]);
    texts.map(|text| text.parse().unwrap()).collect()
}

#[test]
fn the_snippets_of_topologies_and_studies_run() {
    let base_topologies = base_topologies();
    for snippet in fenced_blocks(&["toml"]) {
        println!("{snippet}");
        let (runner, part) = (ExampleRunner::new(), snippet.parse::<Table>().unwrap());
        if part.contains_key("dependencies") || part.contains_key("dev-dependencies") {
            continue;
        }
        write_sample_data(&runner.work_dir, &snippet);
        let mut errors = Vec::new();
        let fits = |base: &Table| {
            let mut whole = base.clone();
            merge_tables(&mut whole, part.clone());
            runner.work_dir.write("snippet.toml", whole.to_string());
            let ended = runner.work_dir.run("check snippet.toml --allow-commands");
            errors.push(ended.stderr);
            ended.code == Some(0)
        };
        assert!(
            base_topologies.iter().any(fits),
            "it fits into no topology:\n{}",
            errors.join("\n")
        );
        match () {
            // The reader's own program is not there to be started.
            () if snippet.contains("command = ") => {}
            // Expectations describe the whole run, so this run is not shortened.
            () if part.contains_key("expect") => {
                drop(runner.work_dir.run("run snippet.toml").expect(0))
            }
            () if part.contains_key("topology") || part.contains_key("grids") => {
                runner.run_example("cachemu sweep snippet.toml --out o")
            }
            () if snippet.contains("listen") => {
                runner.run_example("cachemu run snippet.toml --live")
            }
            () => runner.run_example("cachemu run snippet.toml"),
        }
    }
}

/// Returns the text of a page without its fenced code blocks.
fn prose(text: &str) -> String {
    text.split("```").step_by(2).collect()
}

/// Returns the anchors that GitHub derives from a page's headings.
fn anchors(text: &str) -> BTreeSet<String> {
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    prose(text).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_and_the_readme_lists_every_page() {
    let (mut broken, mut listed) = (Vec::new(), BTreeSet::new());
    for (page, text) in pages() {
        let prose = prose(&text);
        let links = prose.split("](").skip(1).flat_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor =
                || anchors(&std::fs::read_to_string(&target).unwrap()).contains(anchor);
            if !target.exists() || !anchor.is_empty() && !has_anchor() {
                broken.push(format!("{}: {link}", page.display()));
            }
            listed.extend(page.ends_with("README.md").then_some(target));
        }
    }
    assert_eq!(broken, [""; 0]);
    for (page, _) in pages().into_iter().filter(|(page, _)| !page.ends_with("README.md")) {
        assert!(listed.contains(&page), "the README does not list {}", page.display());
    }
}
