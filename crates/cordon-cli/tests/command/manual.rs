//! Runs the examples of the README and the manual, each page in a folder of its own.
//!
//! A `sql` block goes to `cordon sql example.db`. In a `console` block a command starts with `$`,
//! goes on over lines that start with `>`, and is followed by what it prints.

use std::path::Path;

use crate::Folder;

#[test]
fn every_example_prints_what_the_page_shows() {
    let root = Path::new("../..");
    let pages = root.join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let commands: usize = pages.chain([root.join("README.md")]).map(|page| run_page(&page)).sum();
    assert!(commands > 15, "only {commands} commands were found");
}

fn run_page(page: &Path) -> usize {
    let (folder, text, mut commands) = (Folder::new(), std::fs::read_to_string(page).unwrap(), 0);
    for block in text.split("```").skip(1).step_by(2) {
        if let Some(script) = block.strip_prefix("sql\n") {
            let output = folder.feed("cordon sql example.db", script);
            assert_eq!(output.status, 0, "{}: {output:?}", page.display());
        }
        for example in block.strip_prefix("console").into_iter().flat_map(|block| block.split("\n$ ").skip(1))
        {
            let example = example.replace("\\\n> ", " ").replace("\n> ", " ");
            let (command, shown) = example.split_once('\n').unwrap_or((&example, ""));
            let printed = folder.run(&format!("exec 2>&1; {command}")).out;
            assert_eq!(printed.trim_end(), shown.trim_end(), "{}: {command}", page.display());
            commands += 1;
        }
    }
    commands
}
