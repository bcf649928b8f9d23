//! The README and the pages under docs/, followed as they are written.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

const RUN_THROUGH_CARGO: &str = "cargo run --release -p gp-cli --";

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Each page's path from the root, and its text.
fn pages() -> Vec<(String, String)> {
    let names = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let paths = names.map(|name| format!("docs/{}", name.display())).filter(|path| path.ends_with(".md"));
    let with_text = |path: String| (path.clone(), fs::read_to_string(root().join(path)).unwrap());
    paths.chain(["README.md".into()]).map(with_text).collect()
}

fn blocks<'a>(text: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    text.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Lines that start cargo itself are left out: `.ci/run` runs the tests and the installation, and the rest take
/// minutes.
#[test]
fn every_command_runs() {
    let binaries = Path::new(env!("CARGO_BIN_EXE_eigenfield")).parent().unwrap();
    let (path, mut count) = (format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()), 0);
    for (page, text) in pages() {
        let folder = tempfile::tempdir().unwrap();
        std::os::unix::fs::symlink(root().join("data"), folder.path().join("data")).unwrap();
        let lines = blocks(&text, "sh").flat_map(str::lines).map(|line| line.replace(RUN_THROUGH_CARGO, "eigenfield"));
        for line in lines.filter(|line| !line.starts_with("cargo ")) {
            let output =
                Command::new("sh").args(["-c", &line]).env("PATH", &path).current_dir(&folder).output().unwrap();
            assert!(output.status.success(), "{page}: {line}: {}", String::from_utf8_lossy(&output.stderr));
            count += 1;
        }
    }
    assert!(count > 15, "only {count} commands were found");
}

#[test]
fn every_page_is_listed_its_links_lead_somewhere_and_its_rust_is_a_doctest() {
    let [readme, library] = ["README.md", "src/lib.rs"].map(|path| fs::read_to_string(root().join(path)).unwrap());
    for (page, text) in pages() {
        assert!(page == "README.md" || readme.contains(&format!("]({page})")), "the README lacks {page}");
        assert!(blocks(&text, "rust").next().is_none() || library.contains(&page), "src/lib.rs lacks {page}");
        for link in text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(root().join(&page).with_file_name(link).exists(), "{page} links to {link}");
        }
    }
}
