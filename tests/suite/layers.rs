//! The structure of `src`: layers that run one way, a core that names no system, and no two files
//! that import each other, directly or in a longer circle.

use std::collections::{BTreeMap, BTreeSet};

use crate::imports::{ROOT, SourceTree};

/// The systems that each may use besides itself and the helpers that lie beside them.
const SYSTEMS: [(&str, &[&str]); 8] = [
    ("ndn", &[]),
    ("edge", &["ndn"]),
    ("leo", &["ndn"]),
    ("video", &["ndn"]),
    ("d2d", &["edge", "ndn"]),
    ("village", &["d2d"]),
    ("synthetic", &[]),
    ("external", &["ndn"]),
];

/// Words that belong to one system or medium. NDN's packet format is part of the core, because it
/// is every system's way to an origin, so only its node kinds and metrics are listed.
const OWN_WORDS: [&str; 9] =
    ["edge", "leo", "video", "d2d", "village", "satellite", "orbit", "sky", "csma"];
const OWN_PREFIXES: [&str; 2] = ["\"ndn.", "\"ndn-"];

/// The list of systems is the one place where the core reaches the code above it.
const LIST: &str = "builtin.rs";

fn layer_of(file: &str) -> &str {
    file.split(['/', '.']).next().unwrap()
}

fn is_core(file: &str) -> bool {
    !["systems", "medium", "builtin", "fuzzing"].contains(&layer_of(file))
}

#[test]
fn no_folder_imports_from_one_below_it() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/architecture.md")).unwrap();
    let table = page
        .lines()
        .skip_while(|line| !line.starts_with("| `"))
        .take_while(|line| !line.is_empty());
    let layers: Vec<_> = table
        .flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2))
        .collect();
    let rank = |file: &str| {
        let position = layers.iter().position(|layer| *layer == layer_of(file));
        position.unwrap_or_else(|| panic!("docs/architecture.md does not list {file}"))
    };
    let (tree, mut seen) = (SourceTree::read(), 0);
    for (file, imports) in tree.imports() {
        for import in imports.iter().filter(|import| *import != LIST) {
            assert!(rank(import) <= rank(file), "{file} uses {import}");
            seen += 1;
        }
    }
    assert!(seen > 1_000, "only {seen} imports were found");
}

#[test]
fn systems_share_only_ndn_and_the_edge() {
    let tree = SourceTree::read();
    let imports = tree.imports();
    let system_of = |file: &str| Some(file.strip_prefix("systems/")?.split_once('/')?.0.to_owned());
    for (system, allowed) in SYSTEMS {
        let own = imports.iter().filter(|(file, _)| system_of(file).as_deref() == Some(system));
        let used: BTreeSet<_> =
            own.flat_map(|(_, imports)| imports).filter_map(|file| system_of(file)).collect();
        let others: Vec<_> = used.iter().filter(|name| *name != system).collect();
        assert_eq!(others, allowed, "{system}");
    }
}

/// The words of a system or a medium in a line of code. An example for the user may name one.
fn own_words(line: &str) -> Vec<String> {
    if ["cachemu ", "such as", "as in", "require", "must be set"]
        .iter()
        .any(|sign| line.contains(sign))
    {
        return Vec::new();
    }
    // A capital after a small letter begins a word, as in `SkyView`.
    let mut spaced = String::new();
    for letter in line.chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    let spaced = spaced.to_lowercase();
    let words = spaced.split(|letter: char| !letter.is_alphanumeric());
    let words = words.filter(|word| OWN_WORDS.contains(&word.trim_end_matches('s')));
    let prefixes = OWN_PREFIXES.into_iter().filter(|prefix| line.contains(prefix));
    words.chain(prefixes).map(String::from).collect()
}

#[test]
fn the_core_names_no_system_and_no_medium() {
    assert_eq!(own_words(r#"let view: SkyView = total("ndn.hits", satellites);"#).len(), 3);
    let (tree, mut found) = (SourceTree::read(), Vec::new());
    for (file, code) in tree.code().filter(|(file, _)| is_core(file)) {
        let named = code.lines().filter(|line| !own_words(line).is_empty());
        found.extend(named.map(|line| format!("{file}: {}", line.trim())));
    }
    assert!(found.is_empty(), "the core names a system or a medium:\n{}", found.join("\n"));
}

/// The files that can be reached from `start` by one import or more.
fn reachable<'a>(imports: &'a BTreeMap<&str, BTreeSet<String>>, start: &str) -> BTreeSet<&'a str> {
    let (mut seen, mut open) = (BTreeSet::new(), Vec::from_iter(&imports[start]));
    while let Some(file) = open.pop() {
        if file != LIST && seen.insert(file.as_str()) {
            open.extend(imports.get(file.as_str()).into_iter().flatten());
        }
    }
    seen
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let tree = SourceTree::read();
    let imports = tree.imports();
    let reach: BTreeMap<_, _> =
        imports.keys().map(|file| (*file, reachable(&imports, file))).collect();
    let circle = |file: &&str| {
        let leads_back = |other: &&&str| reach.get(**other).is_some_and(|from| from.contains(file));
        reach[file].iter().filter(leads_back).copied().collect::<Vec<_>>().join(" ")
    };
    let circles: BTreeSet<_> =
        imports.keys().map(circle).filter(|files| !files.is_empty()).collect();
    assert!(circles.is_empty(), "each line is a circle: {circles:#?}");
}
