//! Sealing: what a stolen copy of the file gives away.

use std::path::Path;

use cordon::{Credential, Database};

use super::story::attempt;
use crate::console::{Failed, say};

const SETUP: &str = include_str!("theft.sql");
const QUERY: &str = "SELECT * FROM results";

/// It has a file of its own, since its roles need passwords.
pub(super) async fn show() -> Result<(), Failed> {
    let folder = tempfile::tempdir()?;
    let (original, stolen) = (folder.path().join("lab.db"), folder.path().join("stolen.db"));
    let mut admin = Database::open(&original)?.session("admin").await?;
    admin.execute_script(SETUP).await?;
    admin.close().await;
    std::fs::copy(&original, &stolen)?;

    say(
        "\nSomeone copies a lab's file. Its table wards is plain, and results is sealed. They search its bytes.\n",
    )?;
    search(&stolen, &["Maternity", "anaemia", "measles"])?;
    let copy = Database::open(&stolen)?;
    say("\nThey open it with a program that skips the login, and say that they are admin.\n")?;
    say(format_args!("admin> {QUERY}"))?;
    attempt(&mut copy.session("admin").await?, QUERY).await?;
    say("\nThey also have the password of ivo, who was granted one row. Its key opens no other.\n")?;
    say(format_args!("ivo> {QUERY}"))?;
    attempt(&mut copy.login("ivo", Credential::Password("ivo's demo password")).await?, QUERY).await
}

fn search(file: &Path, words: &[&str]) -> Result<(), Failed> {
    let bytes = std::fs::read(file)?;
    words.iter().try_for_each(|word| {
        let is_found = bytes.windows(word.len()).any(|window| window == word.as_bytes());
        say(format_args!("  {word}: {}", if is_found { "found" } else { "not found" }))
    })
}
