//! Each folder of `src` imports only from those above it in docs/architecture.md.

use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The systems that each may use besides itself and the helpers that lie beside them.
const SYSTEMS: [(&str, &[&str]); 5] = [
    ("ndn", &[]),
    ("edge", &["ndn"]),
    ("leo", &["ndn"]),
    ("video", &["ndn"]),
    ("d2d", &["ndn", "edge"]),
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_none() => vec![path.with_extension("rs")],
        Err(_) => Vec::from_iter(path.extension().filter(|end| *end == "rs").map(|_| path.into())),
    }
}

/// The first segment of each path that follows `prefix`, through braces. Tests and comments do not count.
fn imports(file: &Path, prefix: &str) -> Vec<String> {
    let text = std::fs::read_to_string(file).unwrap();
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    let code: String = code.filter(|line| !line.trim_start().starts_with("//")).collect();
    let word = |text: &str| {
        text.trim_start()
            .chars()
            .take_while(|c| c.is_alphanumeric() || *c == '_')
            .collect::<String>()
    };
    let mut found = Vec::new();
    for rest in code.split(prefix).skip(1) {
        found.push(word(rest));
        let mut depth = 0;
        for (at, c) in rest.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (depth, c) {
                (0, _) => break,
                (1, '{' | ',') => found.push(word(&rest[at + 1..])),
                _ => {}
            }
        }
    }
    found
}

#[test]
fn no_folder_imports_from_one_below_it() {
    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let table = page
        .lines()
        .skip_while(|line| !line.starts_with("| `"))
        .take_while(|line| !line.is_empty());
    let layers: Vec<_> = table
        .flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2))
        .collect();
    let mut seen = 0;
    for (index, layer) in layers.iter().enumerate() {
        let files = sources(&Path::new(ROOT).join("src").join(layer));
        assert!(!files.is_empty(), "there is no {layer}");
        for file in files {
            for import in imports(&file, "crate::") {
                assert!(!layers[index + 1..].contains(&import.as_str()), "{file:?} uses {import}");
                seen += usize::from(layers.contains(&import.as_str()));
            }
        }
    }
    assert!(seen > 500, "only {seen} imports were found");
}

#[test]
fn systems_share_only_ndn_and_the_edge() {
    for (system, allowed) in SYSTEMS {
        let files = sources(&Path::new(ROOT).join("src/systems").join(system));
        let mut used: Vec<_> = files.iter().flat_map(|file| imports(file, "systems::")).collect();
        used.retain(|name| name != system && SYSTEMS.iter().any(|(other, _)| other == name));
        used.sort_by(|a, b| b.cmp(a));
        used.dedup();
        assert_eq!(used, allowed, "{system}");
    }
}
